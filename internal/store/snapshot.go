package store

import (
	"errors"
	"slices"
)

// Export visits every key as of one moment, once that moment is synced. It leaves out the
// fleeting spaces, and what belongs to this one store: its commit number, and its clients' outcomes.
func (s *Store) Export(visit func(key, value []byte) error) error {
	snapshot := s.db.NewSnapshot()
	s.Update((*Tx).Sync).Wait()
	iter, err := snapshot.NewIter(nil)
	s.must("read", err)
	for valid := iter.First(); valid && err == nil; {
		if !isExported(iter.Key()) {
			valid = iter.SeekGE(prefixEnd(iter.Key()[:1]))
			continue
		}
		value, failure := iter.ValueAndErr()
		s.must("read", failure)
		err = visit(iter.Key(), value)
		valid = iter.Next()
	}
	s.must("read", errors.Join(iter.Close(), snapshot.Close()))
	return err
}

func isExported(key []byte) bool {
	space := Space(key[0])
	return space != spaceCommit && space != SpaceOutcome && !slices.Contains(Fleeting, space)
}
