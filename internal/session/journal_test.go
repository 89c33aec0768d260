package session

import (
	"testing"
	"time"

	"github.com/clusq/clusq/internal/check"
	"github.com/clusq/clusq/internal/store"
	"github.com/clusq/clusq/internal/store/storetest"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

func TestAnswersAreKeptForADayOfRunningOverRestarts(t *testing.T) {
	s, client := storetest.New(t), make([]byte, clientIDBytes)
	j, _ := openJournals(s.Store).open(client)
	s.Update(func(*store.Tx) { j.note(&clusqv1.Answer{Id: 1}) }).Wait()
	keptAfterRunning := func(d time.Duration) int {
		js := openJournals(s.Store)
		js.started = js.started.Add(-d)
		js.forgetOld()
		_, kept := js.open(client)
		return len(kept)
	}
	check.Equal(t, "answers after 20 hours", keptAfterRunning(20*time.Hour), 1)
	check.Equal(t, "answers after five more", keptAfterRunning(5*time.Hour), 0)
}
