package queue

import (
	"context"
	"fmt"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/clusq/clusq/internal/object"
	"github.com/clusq/clusq/internal/reason"
	"github.com/clusq/clusq/internal/spool"
	"github.com/clusq/clusq/internal/store"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

// One get ends at this many messages, or after the one that reaches this many bytes.
const (
	maxGetMessages = 1024
	maxGetBytes    = 1 << 20
)

// Reader is a queue opened for input or browsing.
type Reader struct {
	queue  *Queue
	count  *int // Whichever of the queue's counts this reader is in; nil once closed.
	cursor spool.Cursor
}

// OpenReader opens a queue. One that only browses does not count as its reader.
func (s *Set) OpenReader(name string, input bool) (*Reader, error) {
	r := &Reader{}
	_, err := s.open(name, func(q *Queue) {
		r.queue, r.count = q, &q.browsers
		if input {
			r.count = &q.readers
		}
		*r.count++
	})
	if err != nil {
		return nil, err
	}
	return r, nil
}

// Close ends any wait. What the reader has taken stays in its units of work.
func (r *Reader) Close() {
	r.queue.store.View(func() {
		if r.count != nil {
			*r.count--
			r.count = nil
			r.queue.list.Changed.Notify()
		}
	})
}

// Get takes up to limit messages into unit. It waits for the first until ctx ends.
func (r *Reader) Get(ctx context.Context, unit *Unit, limit int) ([]*clusqv1.Message, error) {
	return r.await(ctx, func() (messages []*clusqv1.Message, progressed bool, err error) {
		var taken []*spool.Entry
		r.queue.store.View(func() { taken, err = r.take(unit, limit) })
		if len(taken) == 0 {
			return nil, false, err
		}
		var live, expired []*spool.Entry
		for _, entry := range taken {
			if message := r.decodeLive(entry.Read()); message != nil {
				live, messages = append(live, entry), append(messages, message)
			} else {
				expired = append(expired, entry)
			}
		}
		if err := unit.adopt(r.queue, live, expired); err != nil {
			return nil, false, err
		}
		return messages, true, nil
	})
}

func (r *Reader) take(unit *Unit, limit int) ([]*spool.Entry, error) {
	if err := r.checkReadable(); err != nil {
		return nil, err
	}
	room, err := unit.work.room()
	if err != nil {
		return nil, err
	}
	var taken []*spool.Entry
	for size := 0; len(taken) < min(limit, room, maxGetMessages) && size < maxGetBytes; {
		entry := r.queue.list.Peek()
		if entry == nil {
			break
		}
		entry.Take()
		taken, size = append(taken, entry), size+entry.Size()
	}
	r.queue.uncommitted += len(taken)
	unit.work.held += len(taken)
	return taken, nil
}

// Browse returns up to limit messages that this reader has not yet seen, and leaves them.
func (r *Reader) Browse(ctx context.Context, limit int) ([]*clusqv1.Message, error) {
	return r.await(ctx, func() (messages []*clusqv1.Message, progressed bool, err error) {
		var found [][]byte
		r.queue.store.View(func() {
			if err = r.checkReadable(); err == nil {
				found = r.queue.list.Browse(&r.cursor, min(limit, maxGetMessages), maxGetBytes)
			}
		})
		for _, data := range found {
			if message := r.decodeLive(data); message != nil {
				messages = append(messages, message)
			}
		}
		return messages, len(found) > 0, err
	})
}

// await repeats attempt until it gives messages. One that progressed without any found only expired ones.
func (r *Reader) await(ctx context.Context, attempt func() (messages []*clusqv1.Message, progressed bool, err error)) (messages []*clusqv1.Message, err error) {
	found := r.queue.list.Changed.Await(ctx, func() bool {
		for progressed := true; progressed && len(messages) == 0; {
			messages, progressed, err = attempt()
		}
		return err != nil || len(messages) > 0
	})
	if !found {
		err = reason.Errorf(reason.NoMessage, "no message is available on %s", r.queue.list.Purpose().GetQueue())
	}
	return messages, err
}

func (r *Reader) checkReadable() error {
	switch d := r.queue.definition; {
	case r.count == nil:
		return reason.Errorf(reason.BadHandle, "the handle on %s is closed", d.Name)
	case !d.On(object.Get):
		return reason.Errorf(reason.GetInhibited, "queue %s has GET(DISABLED); enable it with ALTER %v GET(ENABLED)", d.Name, d)
	}
	return nil
}

// decodeLive returns nil for a message that has expired.
func (r *Reader) decodeLive(data []byte) *clusqv1.Message {
	message := Decode(r.queue.store, data)
	if lifetime := message.GetLifetimeMillis(); lifetime > 0 && time.Since(time.Unix(0, message.GetPutUnixNanos())).Milliseconds() >= lifetime {
		return nil
	}
	return message
}

// Decode reads a stored message, and stops the process if it is damaged.
func Decode(s *store.Store, data []byte) *clusqv1.Message {
	var message clusqv1.Message
	if err := proto.Unmarshal(data, &message); err != nil {
		s.Damaged(fmt.Errorf("a message cannot be decoded: %w", err))
	}
	return &message
}
