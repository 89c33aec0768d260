package session

import (
	"crypto/rand"
	"encoding/binary"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/clusq/clusq/internal/diskv1"
	"github.com/clusq/clusq/internal/store"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

const (
	clientIDBytes  = 16
	recordKeyBytes = 1 + clientIDBytes + 8
	originSuffix   = 'q'
	// retention is longer than any client tries to reconnect.
	retention = 24 * time.Hour
	// maxUnsettled bounds the answers kept for one client, which settles long before.
	maxUnsettled = 1 << 16
)

// journals writes the answers to puts and commits in the transactions that carry them out,
// so that a client that reconnects, even after a crash, learns what happened. Keys are
//
//	space | client id (16) | the id of the last call in the record (8)
//	space | client id (16) | the id of an open (8) | 'q', for an origin
//
// The store's lock guards it.
type journals struct {
	store   *store.Store
	storeID string
	dirty   []*journal
	// The store had been in use for at least ran, in seconds, when this process started.
	ran     int64
	started time.Time
}

// StoreIDKey is where the store's id is kept. A backup leaves it out, as it does the journals.
var StoreIDKey = store.SpaceOutcome.Key("id")

var ranKey = store.SpaceOutcome.Key("ran")

// now is never faster than real time. By the wall clock, a jump forward would drop the answers
// of a client that is still reconnecting, which would then put its messages again.
func (js *journals) now() int64 { return js.ran + int64(time.Since(js.started).Seconds()) }

func openJournals(s *store.Store) *journals {
	js := &journals{store: s, storeID: string(s.Get(StoreIDKey)), started: time.Now()}
	js.ran, _ = binary.Varint(s.Get(ranKey))
	if js.storeID == "" {
		js.storeID = rand.Text()
		s.Update(func(tx *store.Tx) {
			tx.Set(StoreIDKey, []byte(js.storeID))
			tx.Sync()
		}).Wait()
	}
	s.OnSeal(js.seal)
	return js
}

func (js *journals) each(prefix []byte, visit func(key []byte, outcomes *diskv1.Outcomes)) {
	js.store.Update(func(*store.Tx) {}).Wait()
	err := js.store.Each(prefix, func(key, value []byte) error {
		var outcomes diskv1.Outcomes
		if len(key) < recordKeyBytes {
			return nil
		}
		err := proto.Unmarshal(value, &outcomes)
		visit(key, &outcomes)
		return err
	})
	if err != nil {
		js.store.Damaged(err)
	}
}

// forgetOld drops the records of clients that never came back.
func (js *journals) forgetOld() {
	now := js.now()
	js.store.Update(func(tx *store.Tx) { tx.Set(ranKey, binary.AppendVarint(nil, now)) })
	js.each(store.SpaceOutcome.Key(), func(key []byte, outcomes *diskv1.Outcomes) {
		if time.Duration(now-outcomes.GetRunningSeconds())*time.Second > retention {
			js.store.Update(func(tx *store.Tx) { tx.Delete(key) })
		}
	})
}

// journal is one client's. A nil one keeps nothing.
type journal struct {
	owner     *journals
	prefix    []byte
	unwritten []*clusqv1.Answer
	written   []record
	unsettled int
}

type record struct {
	lastCall uint64
	answers  int
}

// open returns what was kept for a client whose earlier session has ended.
func (js *journals) open(clientID []byte) (j *journal, kept []*clusqv1.Answer) {
	j = &journal{owner: js, prefix: append(store.SpaceOutcome.Key(), clientID...)}
	js.each(j.prefix, func(key []byte, outcomes *diskv1.Outcomes) {
		if len(key) > recordKeyBytes {
			return
		}
		j.written = append(j.written, record{binary.BigEndian.Uint64(key[len(j.prefix):]), len(outcomes.GetAnswers())})
		kept = append(kept, outcomes.GetAnswers()...)
	})
	j.unsettled = len(kept)
	return j, kept
}

func (j *journal) key(lastCall uint64) []byte {
	return binary.BigEndian.AppendUint64(j.prefix[:len(j.prefix):len(j.prefix)], lastCall)
}

// note needs the store's lock, within Update.
func (j *journal) note(answer *clusqv1.Answer) {
	if j == nil {
		return
	}
	if len(j.unwritten) == 0 {
		j.owner.dirty = append(j.owner.dirty, j)
	}
	j.unwritten = append(j.unwritten, answer)
	j.unsettled++
}

func (js *journals) seal(tx *store.Tx) {
	for _, j := range js.dirty {
		last := j.unwritten[len(j.unwritten)-1].GetId()
		tx.SetMessage(j.key(last), &diskv1.Outcomes{RunningSeconds: js.now(), Answers: j.unwritten})
		j.written, j.unwritten = append(j.written, record{last, len(j.unwritten)}), nil
	}
	js.dirty = nil
}

// settle drops what the client has, and reports whether what is left is within the bound.
func (j *journal) settle(upTo uint64) (within bool) {
	if j == nil {
		return true
	}
	due := false
	j.owner.store.View(func() { due, within = len(j.written) > 0 && j.written[0].lastCall <= upTo, j.unsettled <= maxUnsettled })
	if due {
		j.owner.store.UpdateLater(func(tx *store.Tx) {
			for ; len(j.written) > 0 && j.written[0].lastCall <= upTo; j.written = j.written[1:] {
				tx.Delete(j.key(j.written[0].lastCall))
				j.unsettled -= j.written[0].answers
			}
		})
	}
	return within
}
