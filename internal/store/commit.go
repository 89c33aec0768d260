package store

import (
	"time"

	"github.com/cockroachdb/pebble/v2"
	"google.golang.org/protobuf/proto"
)

// maxOpenBytes bounds the open transaction: writers wait here for the disk to catch up.
const maxOpenBytes = 4 << 20

// maxLinger is the longest that UpdateSoon puts off a commit.
const maxLinger = 2 * time.Millisecond

// keepBuffer lets a full batch's buffer be used again, rather than grown anew by doubling.
var keepBuffer = pebble.WithMaxRetainedSizeBytes(2 * maxOpenBytes)

// Tx is the open transaction, shared by all who write before it is sealed.
// It is valid only under the store's lock, and cannot be rolled back.
type Tx struct {
	store    *Store
	number   uint64
	batch    *pebble.Batch
	sync     bool
	promised int       // The bytes for which room has been taken.
	due      time.Time // Set by UpdateSoon.
	after    []func()
	done     chan struct{}
}

// Ticket is closed when its transaction, and so every earlier one, has been committed.
type Ticket <-chan struct{}

// Wait returns once the transaction has been committed.
func (t Ticket) Wait() { <-t }

// Closed reports whether Wait would return at once.
func (t Ticket) Closed() bool {
	select {
	case <-t:
		return true
	default:
		return false
	}
}

func (s *Store) newTx(number uint64) *Tx {
	return &Tx{store: s, number: number, batch: s.db.NewBatch(keepBuffer), done: make(chan struct{})}
}

// Set copies key and value into the transaction.
func (t *Tx) Set(key, value []byte) { t.store.must("write", t.batch.Set(key, value, nil)) }

// SetMessage stores an encoded message.
func (t *Tx) SetMessage(key []byte, message proto.Message) {
	value, err := proto.Marshal(message)
	t.store.must("write", err)
	t.Set(key, value)
}

// Delete removes key.
func (t *Tx) Delete(key []byte) { t.store.must("write", t.batch.Delete(key, nil)) }

// DeletePrefix removes every key that starts with prefix.
func (t *Tx) DeletePrefix(prefix []byte) {
	t.store.must("write", t.batch.DeleteRange(prefix, prefixEnd(prefix), nil))
}

// Sync makes the commit wait for the disk. Without it, a crash may lose this
// transaction, and then loses all later ones too.
func (t *Tx) Sync() { t.sync = true }

// After runs fn under the store's lock once the commit has ended, before tickets close.
func (t *Tx) After(fn func()) { t.after = append(t.after, fn) }

// Update runs change under the store's lock. Its writes are committed atomically.
func (s *Store) Update(change func(*Tx)) Ticket {
	defer s.work.Ring()
	return s.write(change)
}

// UpdateSoon is Update for a change that nobody is waiting for yet. It shares the next commit that
// something else asks for, and so that commit's sync, if one comes within maxLinger.
func (s *Store) UpdateSoon(change func(*Tx)) Ticket {
	return s.write(func(tx *Tx) {
		if change(tx); tx.due.IsZero() {
			tx.due = time.Now().Add(maxLinger)
		}
		if !s.lingering {
			s.lingering = true
			time.AfterFunc(maxLinger, s.endLinger)
		}
	})
}

// endLinger keeps one timer going for all transactions, since to set one can cost a system call.
func (s *Store) endLinger() {
	s.View(func() {
		left := time.Until(s.open.due)
		if s.lingering = left > 0; s.lingering {
			time.AfterFunc(left, s.endLinger)
		} else if !s.open.due.IsZero() {
			s.work.Ring()
		}
	})
}

func (s *Store) write(change func(*Tx)) Ticket {
	s.mu.Lock()
	defer s.mu.Unlock()
	for s.open.batch.Len() >= maxOpenBytes {
		s.work.Ring()
		s.hasRoom.Wait()
	}
	tx := s.open
	change(tx)
	s.Promise(tx.batch.Len() - tx.promised)
	tx.promised = tx.batch.Len()
	return tx.done
}

// UpdateLater is for small writes that can wait for whatever is committed next.
func (s *Store) UpdateLater(change func(*Tx)) { s.View(func() { change(s.open) }) }

// View runs fn under the store's lock.
func (s *Store) View(fn func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	fn()
}

// OnSeal registers a last writer for every transaction. Like deferred calls, the one
// registered first runs last, so a lower layer sees what the layers above it have added.
func (s *Store) OnSeal(seal func(*Tx)) {
	s.View(func() { s.sealers = append(s.sealers, seal) })
}

// OnSync has observe told how long each synced commit took. It must not block.
func (s *Store) OnSync(observe func(time.Duration)) { s.onSync.Store(&observe) }

// Reseal asks for a transaction to be sealed soon, because a sealer has work to do.
func (s *Store) Reseal() { s.work.Ring() }

func (s *Store) commitLoop() {
	for range s.work {
		tx := s.seal()
		if tx == nil {
			return
		}
		s.commit(tx)
	}
}

func (s *Store) seal() *Tx {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closing {
		return nil
	}
	tx := s.open
	for i := len(s.sealers) - 1; i >= 0; i-- {
		s.sealers[i](tx)
	}
	s.open = s.newTx(tx.number + 1)
	s.hasRoom.Broadcast()
	return tx
}

func (s *Store) commit(tx *Tx) {
	if tx.sync || !tx.batch.Empty() {
		s.stamp(tx)
		began := time.Now()
		s.must("write", s.db.Apply(tx.batch, &pebble.WriteOptions{Sync: tx.sync}))
		if observe := s.onSync.Load(); tx.sync && observe != nil {
			(*observe)(time.Since(began))
		}
	}
	s.must("write", tx.batch.Close())
	s.committed(tx.promised)
	if tx.sync {
		s.synced.Store(tx.number)
	}
	if len(tx.after) > 0 {
		s.View(func() {
			for _, fn := range tx.after {
				fn()
			}
		})
	}
	close(tx.done)
}
