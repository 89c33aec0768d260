package session

import (
	"cmp"
	"context"
	"time"

	"github.com/clusq/clusq/internal/access"
	"github.com/clusq/clusq/internal/dispatch"
	"github.com/clusq/clusq/internal/object"
	"github.com/clusq/clusq/internal/reason"
	"github.com/clusq/clusq/internal/store"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

// Visit is one call on one queue by an application that keeps no connection. Its user is the principal of each context.
type Visit struct {
	service            *Service
	application, queue string
}

// Visit opens nothing yet.
func (s *Service) Visit(application, queue string) Visit { return Visit{s, application, queue} }

// Put returns once a persistent message is on disk. manager is empty for wherever the name resolves.
func (v Visit) Put(ctx context.Context, manager string, message *clusqv1.Message) (*clusqv1.Stored, error) {
	user := access.In(ctx)
	if err := v.service.checkLength(user, message); err != nil {
		return nil, err
	}
	parcel, err := v.service.prepareOne(ctx, user, dispatch.Opening{Queue: v.queue, Manager: manager, Application: v.application}, message)
	if err != nil {
		return nil, err
	}
	v.service.store.Update(func(tx *store.Tx) { err = parcel.StoreIfAdmitted(tx) }).Wait()
	return parcel.Receipt, err
}

func (v Visit) read(ctx context.Context, options *clusqv1.Open, selector *clusqv1.Selector, use func(*handle, *clusqv1.Selector) error) error {
	if d := v.service.catalog.Get(object.Queues, v.queue); d != nil && d.Type == object.ModelQueue {
		return reason.Errorf(reason.WrongTypeForOption, "%s is a model queue, which holds no messages; name a local queue", v.queue)
	}
	h := &handle{queue: v.queue, options: options}
	defer h.close()
	selector, err := normalSelector(selector)
	if err == nil {
		err = cmp.Or(v.service.attach(ctx, h, v.application), v.service.checkAlias(h))
	}
	if err != nil {
		return err
	}
	return use(h, selector)
}

// Browse shows up to limit messages to see, and waits for none.
func (v Visit) Browse(ctx context.Context, selector *clusqv1.Selector, limit int, see func(*clusqv1.Message)) error {
	return v.read(ctx, &clusqv1.Open{Browse: true}, selector, func(h *handle, selector *clusqv1.Selector) error {
		now, cancel := context.WithTimeout(ctx, 0)
		defer cancel()
		for limit > 0 && ctx.Err() == nil {
			messages, err := h.reader.Browse(now, selector, limit)
			if reason.Of(err) == reason.NoMessage {
				return nil
			}
			if err != nil {
				return err
			}
			for _, message := range messages {
				see(message)
			}
			limit -= len(messages)
		}
		return ctx.Err()
	})
}

// Held is a message that has been got. It stays on its queue, hidden, until one of the functions is called.
type Held struct {
	Message *clusqv1.Message
	// Commit removes it, and returns once that is on disk.
	Commit func()
	// Backout returns it, and counts that the application may have seen it. Abandon returns it as it was.
	Backout, Abandon func()
}

// Get fails with reason.NoMessage if none comes within wait, or before ctx ends.
func (v Visit) Get(ctx context.Context, selector *clusqv1.Selector, wait time.Duration) (held Held, err error) {
	err = v.read(ctx, &clusqv1.Open{Input: true}, selector, func(h *handle, selector *clusqv1.Selector) error {
		waiting, cancel := context.WithTimeout(ctx, wait)
		defer cancel()
		unit := v.service.newWork().Begin()
		messages, err := h.reader.Get(waiting, unit, selector, 1)
		if err == nil {
			held = Held{Message: messages[0], Commit: func() { v.service.store.Update(unit.Commit).Wait() }, Backout: unit.Backout, Abandon: unit.Abandon}
		}
		return err
	})
	return held, err
}

// take commits the get before it returns, unless the caller has gone.
func (v Visit) take(ctx context.Context, selector *clusqv1.Selector, wait time.Duration) (*clusqv1.Message, error) {
	held, err := v.Get(ctx, selector, wait)
	if err != nil {
		return nil, err
	}
	if ctx.Err() != nil {
		held.Abandon()
		return nil, nil
	}
	held.Commit()
	return held.Message, nil
}

// peek is take for a message that stays on its queue.
func (v Visit) peek(ctx context.Context, selector *clusqv1.Selector, wait time.Duration) (first *clusqv1.Message, err error) {
	err = v.read(ctx, &clusqv1.Open{Browse: true}, selector, func(h *handle, selector *clusqv1.Selector) error {
		waiting, cancel := context.WithTimeout(ctx, wait)
		defer cancel()
		messages, err := h.reader.Browse(waiting, selector, 1)
		if err == nil {
			first = messages[0]
		}
		return err
	})
	return first, err
}
