package channels

import (
	"context"
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/clusq/clusq/internal/transport/channel"
	"github.com/clusq/clusq/internal/trouble"
	"github.com/clusq/clusq/internal/wake"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
	"github.com/clusq/clusq/transport"
)

// requesters is the RQSTR channels that have been started. Each calls its partner until that calls back, or lets the channel become inactive.
type requesters struct {
	receivers *channel.Receivers
	log       *slog.Logger
	workers   sync.WaitGroup

	mu      sync.Mutex
	running map[string]*requester
	closed  bool
}

type requester struct {
	cancel    context.CancelFunc
	connected atomic.Bool
	problem   trouble.Note
}

// start asks addresses again before each round of calls.
func (r *requesters) start(channelName string, addresses func() []string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.closed || r.running[channelName] != nil {
		return
	}
	ctx, cancel := context.WithCancel(context.Background())
	started := &requester{cancel: cancel}
	r.running[channelName] = started
	r.workers.Go(func() {
		defer cancel()
		var backoff wake.Backoff
		for !r.call(ctx, channelName, addresses(), started) && wake.Sleep(ctx, backoff.Next(500*time.Millisecond)) {
			continue
		}
		r.mu.Lock()
		defer r.mu.Unlock()
		if r.running[channelName] == started {
			delete(r.running, channelName)
		}
	})
}

func (r *requesters) call(ctx context.Context, channelName string, addresses []string, one *requester) (done bool) {
	var failures []string
	for _, address := range addresses {
		started := time.Now()
		err := r.receivers.Request(ctx, channelName, address, func() { one.connected.Store(true) })
		if one.connected.Swap(false) && time.Since(started) >= trouble.Steady || err == nil {
			one.problem.Clear()
		}
		if err == nil || ctx.Err() != nil {
			return true
		}
		failures = append(failures, address+": "+transport.Explain(err))
	}
	one.problem.Set(r.log, fmt.Sprintf("channel %s is retrying: %s", channelName, strings.Join(failures, ", ")))
	return false
}

func (r *requesters) end(channelName string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if one := r.running[channelName]; one != nil {
		one.cancel()
		delete(r.running, channelName)
	}
}

func (r *requesters) close() {
	r.mu.Lock()
	r.closed = true
	for _, one := range r.running {
		one.cancel()
	}
	r.mu.Unlock()
	r.workers.Wait()
}

// status describes those that have no connection.
func (r *requesters) status() (all []*clusqv1.ChannelStatus) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for channelName, one := range r.running {
		if !one.connected.Load() {
			all = append(all, &clusqv1.ChannelStatus{Name: channelName, State: clusqv1.ChannelState_CHANNEL_STATE_REQUESTING, LastError: one.problem.Text()})
		}
	}
	return all
}
