package client

import (
	"context"
	"errors"
	"slices"
	"sync"

	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

// Unit is a unit of work: gets and puts that take effect together or not at all. After
// Commit or Backout it is empty, and can be used again. It is backed out if the connection ends.
type Unit struct {
	conn *Conn

	mu     sync.Mutex
	number uint64 // 0 while it is empty.
	puts   []*Pending
	gets   []*future // Those that may have no answer yet.
}

// Begin returns an empty unit of work.
func (c *Conn) Begin() *Unit { return &Unit{conn: c} }

// join starts a call as part of the unit, whose number it first writes to number.
func (u *Unit) join(ctx context.Context, conn *Conn, number *uint64, call *clusqv1.Call, pending *Pending) (err error) {
	if u == nil || u.conn != conn {
		return errorf(clusqv1.Reason_REASON_OPTIONS_ERROR, "the call needs a unit of work of the same connection; make one with Begin")
	}
	u.mu.Lock()
	defer u.mu.Unlock()
	if *number = u.number; u.number == 0 {
		*number = conn.lastNumber.Add(1)
	}
	joined := *number // Once started, the call belongs to the pipeline.
	isPut := call.GetPut() != nil
	if pending.future, err = conn.calls.start(ctx, call); err != nil {
		return err
	}
	u.number = joined
	if isPut {
		u.puts = append(u.puts, pending)
	} else {
		u.gets = append(slices.DeleteFunc(u.gets, (*future).answered), pending.future)
	}
	return nil
}

// withdrawGets comes before the unit's end: an answer that is still on its way could be lost with the connection.
func (u *Unit) withdrawGets() {
	for _, get := range slices.DeleteFunc(u.gets, (*future).answered) {
		u.conn.calls.withdraw(get, errorf(clusqv1.Reason_REASON_BACKED_OUT, "the unit of work ended during the get, which has taken nothing; get again"))
	}
	u.gets = nil
}

// PutOne is Conn.PutOne within the unit.
func (u *Unit) PutOne(ctx context.Context, to Destination, message Message) (Receipt, error) {
	return u.conn.put(ctx, &clusqv1.Put{Queue: to.Queue, QueueManager: to.Manager}, u, message)
}

// Commit makes the unit take effect. If one of its asynchronous puts has failed
// and nobody has waited for it, the unit is backed out instead, with that error.
// A get that is still under way takes nothing, and fails with ErrBackedOut.
func (u *Unit) Commit(ctx context.Context) error {
	wait, err := u.CommitAsync(ctx)
	if err != nil {
		return err
	}
	return wait(ctx)
}

// CommitAsync starts the commit, and returns a function that waits for it. The unit
// can be used again at once, so that the next get need not wait for the disk. A crash brings back the messages of
// each commit that has not ended, so wait for one before starting the next to keep that to two batches.
func (u *Unit) CommitAsync(ctx context.Context) (wait func(context.Context) error, err error) {
	u.mu.Lock()
	defer u.mu.Unlock()
	for _, put := range u.puts {
		if _, err := put.future.wait(ctx); ctx.Err() != nil {
			return nil, ctx.Err()
		} else if err != nil && !put.seen.Load() {
			return nil, errors.Join(err, u.backout(ctx))
		}
	}
	u.withdrawGets()
	f, err := u.conn.calls.start(ctx, &clusqv1.Call{Kind: &clusqv1.Call_Commit{Commit: &clusqv1.Commit{Unit: u.number}}})
	if err != nil {
		return nil, err
	}
	u.number, u.puts = 0, nil
	return func(ctx context.Context) error {
		_, err := f.wait(ctx)
		return err
	}, nil
}

// Backout drops the unit's puts, and returns its gets to their places with their backout counts raised.
// It does so even if ctx has ended, which only ends the wait for the answer.
func (u *Unit) Backout(ctx context.Context) error {
	u.mu.Lock()
	defer u.mu.Unlock()
	return u.backout(ctx)
}

// drop is Backout with no wait, for a unit that nobody will use again. If it fails, the connection's end has done it.
func (u *Unit) drop() {
	ended, cancel := context.WithCancel(context.Background())
	cancel()
	_ = u.Backout(ended)
}

func (u *Unit) backout(ctx context.Context) error {
	if u.number == 0 {
		return nil
	}
	u.withdrawGets()
	f, err := u.conn.calls.startNow(&clusqv1.Call{Kind: &clusqv1.Call_Backout{Backout: &clusqv1.Backout{Unit: u.number}}})
	if err != nil {
		return err
	}
	u.number, u.puts = 0, nil
	_, err = f.wait(ctx)
	return err
}
