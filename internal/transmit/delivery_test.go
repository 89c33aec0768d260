package transmit

import (
	"log/slog"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"

	"github.com/clusq/clusq/internal/check"
	"github.com/clusq/clusq/internal/store"
	"github.com/clusq/clusq/internal/store/storetest"
	peerv1 "github.com/clusq/clusq/proto/clusq/peer/v1"
)

func TestCouriersHearOfMessagesThatArriveDuringAnEarlierCommit(t *testing.T) {
	var slow atomic.Bool
	syncing, proceed := make(chan struct{}), make(chan struct{})
	s := check.Must(store.Open(storetest.Options(errorfs.Wrap(vfs.NewMem(), errorfs.InjectorFunc(func(op errorfs.Op) error {
		if slow.Load() && op.Kind == errorfs.OpFileSyncData && strings.HasSuffix(op.Path, ".log") {
			syncing <- struct{}{}
			<-proceed
		}
		return nil
	})))))(t)
	messages, definitions, queues := (&link{t: t}).open(s, "GATEWAY")
	d := NewDelivery(s, messages, queues, definitions, slog.New(slog.DiscardHandler))
	arrive := func() store.Ticket {
		return s.Update(func(tx *store.Tx) {
			d.deliver(tx, &peerv1.Envelope{Queue: "Q", QueueManager: "BEYOND", Persistent: true})
		})
	}
	slow.Store(true)
	first := arrive()
	<-syncing
	second := arrive()
	proceed <- struct{}{}
	first.Wait()
	<-d.work
	<-syncing
	slow.Store(false)
	proceed <- struct{}{}
	second.Wait()
	check.Equal(t, "rings for the second message", len(d.work), 1)
	check.OK(t, s.Close())
}
