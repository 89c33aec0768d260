package queue

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/clusq/clusq/internal/descriptor"
	"github.com/clusq/clusq/internal/object"
	"github.com/clusq/clusq/internal/reason"
	"github.com/clusq/clusq/internal/spool"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

// One get ends at this many messages, or after the one that reaches this many bytes.
const (
	maxGetMessages = 1024
	maxGetBytes    = 1 << 20
)

// Access is how a queue is opened for reading.
type Access int

// One that only browses does not count as the queue's reader.
const (
	BrowseOnly Access = iota
	AsDefined
	Shared
	Exclusive
)

// Reader is a queue opened for input or browsing.
type Reader struct {
	// Allowance may be set before the first get.
	Allowance *Allowance

	queue  *Queue
	list   *spool.List
	access Access
	closed bool
	cursor spool.Cursor
}

// OpenReader opens a queue.
func (s *Set) OpenReader(name string, access Access) (*Reader, error) {
	r := &Reader{access: access}
	if _, err := s.open(name, r.attach); err != nil {
		return nil, err
	}
	return r, nil
}

func (r *Reader) attach(q *Queue) error {
	if r.queue, r.list = q, q.list; r.access == BrowseOnly {
		q.browsers++
		return nil
	}
	d := q.definition
	exclusive := r.access == Exclusive || r.access == AsDefined && d.Text(object.DefaultSharing) == "EXCL" || !d.On(object.Share)
	if q.exclusive || exclusive && q.readers > 0 {
		return reason.Errorf(reason.InUse, "queue %s is open for input elsewhere, and one of the two opens is exclusive; DISPLAY QSTATUS TYPE(HANDLE) shows by whom", d.Name)
	}
	q.exclusive = exclusive
	if q.readers++; q.readers == 1 {
		q.set.monitorArrived(d.Name)
	}
	return nil
}

// Exclusive reports whether it shuts other readers out.
func (r *Reader) Exclusive() (exclusive bool) {
	r.queue.set.store.View(func() { exclusive = r.access != BrowseOnly && r.queue.exclusive })
	return exclusive
}

// Close ends any wait. What the reader has taken stays in its units of work.
func (r *Reader) Close() {
	q := r.queue
	q.set.store.View(func() {
		switch {
		case r.closed:
		case r.access == BrowseOnly:
			q.browsers--
		default:
			q.readers, q.exclusive = q.readers-1, false
			if q.definition.Text(object.TriggerType) != "EVERY" {
				q.reconsider()
			}
		}
		r.closed = true
		r.list.Changed.Notify()
	})
}

// Haul is the messages of one get or browse.
type Haul struct {
	Messages []*clusqv1.Message
	// Bytes is their stored size, which the reader's Allowance has been charged.
	Bytes int64
}

func (r *Reader) add(haul *Haul, data []byte) {
	haul.Messages = append(haul.Messages, Decode(r.queue.set.store, data))
	haul.Bytes += int64(len(data))
}

// Get is Take for a reader with no Allowance.
func (r *Reader) Get(ctx context.Context, unit *Unit, selector *clusqv1.Selector, limit int) ([]*clusqv1.Message, error) {
	haul, err := r.Take(ctx, unit, selector, limit)
	return haul.Messages, err
}

// Take takes up to limit messages that match into unit. It waits for the first until ctx ends.
func (r *Reader) Take(ctx context.Context, unit *Unit, selector *clusqv1.Selector, limit int) (Haul, error) {
	var cursor spool.Cursor
	return r.await(ctx, func() (haul Haul, again bool, err error) {
		var taken []*spool.Entry
		r.queue.set.store.View(func() { taken, again, err = r.take(unit, &cursor, selector, limit) })
		if len(taken) == 0 {
			return Haul{}, again, err
		}
		var live, expired []heldGet
		now := time.Now()
		for _, entry := range taken {
			data := entry.Read()
			summary := descriptor.Read(data)
			get := heldGet{queue: r.queue, entry: entry, wantsReports: summary.WantsReports}
			if summary.Expired(now) {
				expired = append(expired, get)
			} else {
				live = append(live, get)
				r.add(&haul, data)
			}
		}
		if err := unit.adopt(live, expired); err != nil {
			return Haul{}, false, err
		}
		return haul, true, nil
	})
}

// Absorb moves into u what has been taken into other units of the same Work, and ends those.
// A get that may have to be taken back alone has a unit of its own until then.
func (u *Unit) Absorb(others ...*Unit) {
	u.work.set.store.View(func() {
		for _, other := range others {
			gets, _ := other.end()
			u.gets = append(u.gets, gets...)
		}
	})
}

func (r *Reader) take(unit *Unit, cursor *spool.Cursor, selector *clusqv1.Selector, limit int) (taken []*spool.Entry, again bool, err error) {
	if err := r.checkReadable(); err != nil {
		return nil, false, err
	}
	room, err := unit.room()
	if err != nil {
		return nil, false, err
	}
	limit = min(limit, room, maxGetMessages)
	if selector != nil {
		cursor.Rewind(r.list)
		found, done := r.list.Find(cursor, spool.Search{Selector: selector, MaxCount: limit, MaxBytes: maxGetBytes})
		for _, sighting := range found {
			sighting.Take()
			taken = append(taken, sighting.Entry)
		}
		again = !done
	}
	for size := 0; selector == nil && len(taken) < limit && size < maxGetBytes; {
		entry := r.list.Peek()
		if entry == nil {
			break
		}
		entry.Take()
		taken, size = append(taken, entry), size+entry.Size()
	}
	if len(taken) > 0 {
		r.queue.uncommitted, r.queue.lastGet = r.queue.uncommitted+len(taken), time.Now()
		unit.work.held += len(taken)
	}
	return taken, again, nil
}

// Browse is Look.Browse for a reader with no Allowance.
func (r *Reader) Browse(ctx context.Context, selector *clusqv1.Selector, limit int) ([]*clusqv1.Message, error) {
	haul, err := r.NewLook().Browse(ctx, selector, limit)
	return haul.Messages, err
}

// Look is one browse, which can be taken back. The store's lock guards it.
type Look struct {
	reader *Reader
	from   spool.Cursor
	undone bool
}

// NewLook notes how far the reader has browsed.
func (r *Reader) NewLook() *Look {
	l := &Look{reader: r}
	r.queue.set.store.View(func() { l.from = r.cursor })
	return l
}

// Undo returns the reader to where it was before the look, which moves it no more.
func (l *Look) Undo() {
	l.reader.queue.set.store.View(func() { l.reader.cursor, l.undone = l.from, true })
}

// Browse returns up to limit messages that match and that the reader has not yet passed, and leaves them.
func (l *Look) Browse(ctx context.Context, selector *clusqv1.Selector, limit int) (Haul, error) {
	r := l.reader
	return r.await(ctx, func() (haul Haul, again bool, err error) {
		var found []spool.Sighting
		done := true
		r.queue.set.store.View(func() {
			if err = r.checkReadable(); err == nil && !l.undone {
				found, done = r.list.Find(&r.cursor, spool.Search{Selector: selector, MaxCount: min(limit, maxGetMessages), MaxBytes: maxGetBytes})
			}
		})
		for _, sighting := range found {
			if !descriptor.Read(sighting.Data).Expired(time.Now()) {
				r.add(&haul, sighting.Data)
			}
		}
		return haul, len(found) > 0 || !done, err
	})
}

// attempt looks for messages once. One that asks to be called again has more to look at now.
type attempt func() (haul Haul, again bool, err error)

// A get outlasts its wait by up to a second while messages that have waited for room are being put on its queue.
const graceTries, gracePause = 500, 2 * time.Millisecond

func (r *Reader) expectsMore() (more bool) {
	q := r.queue
	q.set.store.View(func() {
		more = q.list.Depth() == q.uncommitted && slices.ContainsFunc(q.set.Annexes, func(a Annex) bool { return a.Imminent(q.definition.Name) })
	})
	return more
}

// await repeats take until it gives messages.
func (r *Reader) await(ctx context.Context, take attempt) (haul Haul, err error) {
	imminent := false
	look := func() bool {
		imminent = r.expectsMore()
		for again := true; again && len(haul.Messages) == 0; {
			haul, again, err = r.Allowance.spend(take)
		}
		return err != nil || len(haul.Messages) > 0
	}
	found := r.list.Changed.Await(ctx, look)
	for tries := 0; !found && imminent && tries < graceTries && errors.Is(ctx.Err(), context.DeadlineExceeded); tries++ {
		time.Sleep(gracePause)
		found = look()
	}
	if !found {
		r.queue.set.store.View(func() {
			err = reason.Errorf(reason.NoMessage, "no message is available on %s", r.queue.definition.Name)
		})
	}
	return haul, err
}

func (r *Reader) checkReadable() error {
	switch d := r.queue.definition; {
	case r.closed:
		return reason.Errorf(reason.BadHandle, "the handle on %s is closed", d.Name)
	case r.queue.deleted:
		return reason.Errorf(reason.QueueDeleted, "queue %s has been deleted", d.Name)
	case !d.On(object.Get):
		return reason.Errorf(reason.GetInhibited, "queue %s has GET(DISABLED); enable it with ALTER %v GET(ENABLED)", d.Name, d)
	}
	return nil
}
