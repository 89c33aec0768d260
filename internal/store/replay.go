package store

import (
	"context"
	"errors"

	"github.com/cockroachdb/pebble/v2"
)

func (s *Store) openPebble() (*pebble.DB, error) {
	if _, err := s.options.FS.Stat(s.path(pebbleDir)); err == nil {
		if err := s.replay(); err != nil {
			return nil, err
		}
	}
	return pebble.Open(s.path(pebbleDir), s.pebbleOptions())
}

// replay opens and closes an existing store with no compaction, so that the next open finds an empty log.
// Writing out a log can start a compaction of any size, and Pebble's Open would wait for it.
func (s *Store) replay() error {
	options := s.pebbleOptions()
	options.DisableAutomaticCompactions = true
	db, err := pebble.Open(s.path(pebbleDir), options)
	if err != nil {
		return err
	}
	return errors.Join(exciseFleeting(db), db.Close())
}

// exciseFleeting gives back at once the space of what DropFleeting deletes. Pebble drops the tables
// under a deleted range only if it finds them before a compaction does, which reads them all.
func exciseFleeting(db *pebble.DB) error {
	const worthwhileBytes = 1 << 20
	for _, space := range Fleeting {
		span := pebble.KeyRange{Start: space.Key(), End: (space + 1).Key()}
		size, err := db.EstimateDiskUsage(span.Start, span.End)
		if err == nil && size >= worthwhileBytes {
			err = db.Excise(context.Background(), span)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// DropFleeting deletes what Open has left of the Fleeting spaces. It comes before anything reads or writes them.
func (s *Store) DropFleeting() {
	s.Update(func(tx *Tx) {
		for _, space := range Fleeting {
			tx.DeletePrefix(space.Key())
		}
	}).Wait()
}
