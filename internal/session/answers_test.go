package session

import (
	"testing"

	"github.com/clusq/clusq/internal/check"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

// recorder is a stream that passes on the ids of the answers that are sent.
type recorder struct {
	clusqv1.QueueService_SessionServer
	ids chan uint64
}

func (r recorder) Send(frame *clusqv1.SessionResponse) error {
	for _, answer := range frame.GetAnswers() {
		r.ids <- answer.GetId()
	}
	return nil
}

func TestOnlyMessagesPassAnAnswerThatWaitsForTheDisk(t *testing.T) {
	const commit, closing, firstGet, secondGet = 1, 2, 3, 4
	stream, synced := recorder{ids: make(chan uint64, 4)}, make(chan struct{})
	a, hurried := newAnswers(stream), false
	got := func(id uint64) pending {
		return pending{answer: &clusqv1.Answer{Id: id, Result: &clusqv1.Answer_Got{Got: &clusqv1.Got{}}}}
	}
	next := func(what string, want uint64) {
		t.Helper()
		check.Eventually(t, what+" is answered", func() bool { return len(stream.ids) > 0 }, true)
		check.Equal(t, "the id of "+what, <-stream.ids, want)
	}
	a.add(pending{answer: &clusqv1.Answer{Id: commit}, ticket: synced, hurry: func() { hurried = true }})
	a.add(got(firstGet))
	next("the first get", firstGet)
	check.Equal(t, "the commit has been hurried", hurried, true)
	a.add(pending{answer: &clusqv1.Answer{Id: closing}})
	a.add(got(secondGet))
	next("the second get", secondGet)
	close(synced)
	next("the commit", commit)
	next("the close", closing)
	check.Equal(t, "all has been sent", a.flush(nil), true)
}
