package store

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"

	"github.com/cockroachdb/pebble/v2"
)

// Each commit stores its number, and adds to a tally how far that is past the last. So the two are equal
// unless commits have gone from the middle, as they do with the end of the MANIFEST or of an older log.
var (
	commitKey = spaceCommit.Key()
	tallyKey  = spaceCommit.Key("tally")
	// Each commit also says which was the last to be synced. That tells a hole in a log from the torn end that a crash leaves.
	syncedKey = spaceCommit.Key("synced")
)

var errGap = errors.New("commits are missing from the middle")

// The merger's name is part of the data folder's format.
var tallyMerger = &pebble.Merger{Name: "clusq.tally", Merge: func(_, value []byte) (pebble.ValueMerger, error) {
	var sum tally
	return &sum, sum.MergeNewer(value)
}}

type tally uint64

func (t *tally) MergeNewer(value []byte) error {
	step, err := decodeNumber(value)
	*t += tally(step)
	return err
}

func (t *tally) MergeOlder(value []byte) error { return t.MergeNewer(value) }

func (t *tally) Finish(bool) ([]byte, io.Closer, error) { return encodeNumber(uint64(*t)), nil, nil }

func encodeNumber(number uint64) []byte { return binary.BigEndian.AppendUint64(nil, number) }

func decodeNumber(value []byte) (uint64, error) {
	if len(value) != 8 {
		return 0, fmt.Errorf("a commit number has %d bytes", len(value))
	}
	return binary.BigEndian.Uint64(value), nil
}

// stamp is called by the one goroutine that commits.
func (s *Store) stamp(tx *Tx) {
	tx.Set(commitKey, encodeNumber(tx.number))
	tx.Set(syncedKey, encodeNumber(s.synced.Load()))
	s.must("write", tx.batch.Merge(tallyKey, encodeNumber(tx.number-s.written), nil))
	s.written = tx.number
}

func readNumber(db *pebble.DB, key []byte) (uint64, error) {
	value, closer, err := db.Get(key)
	if errors.Is(err, pebble.ErrNotFound) {
		return 0, nil
	}
	if err != nil {
		return 0, err
	}
	number, err := decodeNumber(value)
	return number, errors.Join(err, closer.Close())
}

func lastCommit(db *pebble.DB) (uint64, error) {
	last, errLast := readNumber(db, commitKey)
	sum, err := readNumber(db, tallyKey)
	if err = errors.Join(err, errLast); err == nil && sum != last {
		err = errGap
	}
	return last, err
}
