package transmit

import (
	"slices"

	"github.com/clusq/clusq/internal/spool"
	"github.com/clusq/clusq/internal/store"
	diskv1 "github.com/clusq/clusq/proto/clusq/disk/v1"
	"github.com/clusq/clusq/transport/channel"
)

// lane is one channel's messages, in a list for each target queue, so that a full
// queue holds up only its own.
type lane struct {
	outbox *Outbox
	key    channel.Key
	stored *diskv1.Lane

	targets map[string]*target
	turns   []*target // The same, in the order in which they are served.
	waiting int

	// One for each QMID that has had the partner's name.
	sequences map[string]*sequence
	feed      *feed    // The connection, if there is one.
	dispute   *dispute // Why there can be none until an administrator decides.
}

type target struct {
	queue      string
	list       *spool.List
	unnumbered int
	// Messages up to this arrival were stored before this process started, and no
	// receiver has yet vouched for the store. If it was rolled back, they may have gone.
	inherited uint64
	expired   int // Of the later arrivals.
}

func (l *lane) restore(list *spool.List) {
	l.adopt(list).inherited = list.LastArrival()
	l.waiting += list.Len()
	l.outbox.depth += list.Len()
}

func (l *lane) adopt(list *spool.List) *target {
	t := &target{queue: list.Purpose().GetOutbound().GetTargetQueue(), list: list, unnumbered: list.Len()}
	l.targets[t.queue] = t
	l.turns = append(l.turns, t)
	return t
}

func (l *lane) target(tx *store.Tx, queue string) *target {
	if t := l.targets[queue]; t != nil {
		return t
	}
	outbound := &diskv1.Outbound{Lane: l.stored, TargetQueue: queue}
	return l.adopt(l.outbox.spool.Create(tx, &diskv1.Purpose{Kind: &diskv1.Purpose_Outbound{Outbound: outbound}}))
}

func (l *lane) targetOf(entry *spool.Entry) *target {
	return l.targets[entry.List().Purpose().GetOutbound().GetTargetQueue()]
}

func (l *lane) sequence(qmid string) *sequence {
	seq := l.sequences[qmid]
	if seq == nil {
		seq = &sequence{lane: l, qmid: qmid}
		l.sequences[qmid] = seq
	}
	return seq
}

func (l *lane) remove(tx *store.Tx, entry *spool.Entry) {
	entry.Remove(tx)
	l.waiting--
	l.outbox.depth--
}

// dropEmpty keeps the lists from piling up as target queues come and go.
func (l *lane) dropEmpty(tx *store.Tx) {
	l.turns = slices.DeleteFunc(l.turns, func(t *target) bool {
		if t.list.Len() > 0 {
			return false
		}
		t.list.Drop(tx)
		delete(l.targets, t.queue)
		return true
	})
}

func (l *lane) backlog() channel.Backlog {
	backlog := channel.Backlog{Waiting: l.waiting}
	for _, seq := range l.sequences {
		if l.feed == nil || l.feed.sequence != seq {
			backlog.InDoubt += seq.messages
		}
	}
	if l.dispute != nil {
		backlog.InDoubt += l.dispute.inherited
	}
	return backlog
}
