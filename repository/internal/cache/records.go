package cache

import (
	"fmt"
	"slices"
	"strings"

	"google.golang.org/protobuf/proto"

	peerv1 "github.com/clusq/clusq/proto/clusq/peer/v1"
	"github.com/clusq/clusq/repository/internal/ledger"
)

// Store keeps values by key.
type Store interface {
	// Load visits every key that starts with prefix, in order.
	Load(prefix string, visit func(key string, value []byte) error) error
	// Save applies changes atomically and in order; a nil value deletes. The channel closes once they are synced.
	Save(changes map[string][]byte) <-chan struct{}
}

// records is the cached owners. One that is gone keeps only its QMID and version.
// In the store, with a zero byte after each part but the last:
//
//	"cache" cluster QMID ""     a View without queues
//	"cache" cluster QMID queue  a Queue
type records struct {
	*ledger.Table
	prefix  string
	serving map[string]bool
}

func newRecords(cluster string) *records {
	return &records{Table: ledger.NewTable(), prefix: "cache\x00" + cluster + "\x00", serving: map[string]bool{}}
}

func (r *records) key(qmid, queue string) string { return r.prefix + qmid + "\x00" + queue }

func (r *records) load(store Store) error {
	return store.Load(r.prefix, func(key string, value []byte) error {
		qmid, queueName, _ := strings.Cut(strings.TrimPrefix(key, r.prefix), "\x00")
		if queueName == "" {
			var view peerv1.View
			err := proto.Unmarshal(value, &view)
			r.Put(&peerv1.Change{Member: view.GetMember()})
			r.serving[qmid] = view.GetServing()
			return err
		}
		member, queue := r.Member(qmid), &peerv1.Queue{}
		if err := proto.Unmarshal(value, queue); err != nil || member == nil {
			return fmt.Errorf("the cached queue %s cannot be read, or has no owner", queueName)
		}
		r.Put(&peerv1.Change{Member: member, Base: member.GetVersion(), Queues: []*peerv1.Queue{queue}})
		return nil
	})
}

func isGone(member *peerv1.Member) bool { return member.GetName() == "" }

// apply takes in a view, less the queues that are not followed, and an unconfirmed owner's that are not here already.
func (r *records) apply(view *peerv1.View, followed func(queue string) bool) (touches []ledger.Touch) {
	member := view.GetMember()
	if member == nil {
		return r.bury(view.GetQmid())
	}
	namesakes := r.Namesakes(member)
	if member.GetUnconfirmed() && len(namesakes) > 0 {
		return nil // The cached one may have taken the name over since.
	}
	for _, loser := range namesakes {
		touches = append(touches, r.bury(loser)...)
	}
	change := &peerv1.Change{Member: member, DeletedQueues: view.GetDeletedQueues()}
	held := r.Owner(member.GetQmid())
	change.Queues = slices.DeleteFunc(view.GetQueues(), func(queue *peerv1.Queue) bool {
		return !followed(queue.GetName()) || member.GetUnconfirmed() && (held == nil || held.Queues[queue.GetName()] == nil)
	})
	if !view.GetWhole() {
		change.Base = member.GetVersion()
	}
	touch := r.Put(change)
	if wasServing := r.serving[touch.QMID]; wasServing == view.GetServing() && len(touch.Queues) == 0 && proto.Equal(touch.Before, touch.After) {
		return touches
	}
	r.serving[touch.QMID] = view.GetServing()
	return append(touches, touch)
}

func (r *records) bury(qmid string) []ledger.Touch {
	member := r.Member(qmid)
	if isGone(member) {
		return nil
	}
	delete(r.serving, qmid)
	return []ledger.Touch{r.Put(&peerv1.Change{Member: &peerv1.Member{Qmid: qmid, Version: member.GetVersion()}})}
}

// keepUnconfirmed takes over what old has of the owners that are unconfirmed here,
// of whom a repository may know less than a cache. It reports whether there were any.
func (r *records) keepUnconfirmed(old *records) (kept bool) {
	for _, member := range slices.Collect(r.Unconfirmed()) {
		if qmid := member.GetQmid(); old.Owner(qmid) != nil {
			r.Put(old.Whole(qmid))
			r.serving[qmid], kept = old.serving[qmid], true
		}
	}
	return kept
}

// replaceWith makes these records equal to fresh.
func (r *records) replaceWith(fresh *records) (touches []ledger.Touch) {
	for qmid := range r.Owners() {
		if fresh.Owner(qmid) == nil {
			touches = append(touches, r.Delete(qmid))
		}
	}
	for qmid := range fresh.Owners() {
		touches = append(touches, r.Put(fresh.Whole(qmid)))
	}
	r.serving = fresh.serving
	return touches
}

// writes returns the changes to the store that the touches call for.
func (r *records) writes(touches []ledger.Touch) map[string][]byte {
	writes := map[string][]byte{}
	for _, touch := range touches {
		owner := r.Owner(touch.QMID)
		writes[r.key(touch.QMID, "")] = nil
		if owner != nil {
			writes[r.key(touch.QMID, "")] = encode(&peerv1.View{Member: owner.Member, Serving: r.serving[touch.QMID]})
		}
		for _, name := range touch.Queues {
			writes[r.key(touch.QMID, name)] = nil
			if owner != nil && owner.Queues[name] != nil {
				writes[r.key(touch.QMID, name)] = encode(owner.Queues[name])
			}
		}
	}
	return writes
}

func encode(message proto.Message) []byte {
	encoded, err := proto.Marshal(message)
	if err != nil {
		panic(fmt.Sprintf("a record that was decoded cannot be encoded: %v", err))
	}
	return encoded
}
