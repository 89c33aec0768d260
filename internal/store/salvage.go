package store

import (
	"bytes"
	"fmt"
	"maps"
	"slices"

	"github.com/clusq/clusq/internal/store/remains"
)

// Loss is something that a salvage could not read.
type Loss struct {
	Damage
	// Keys has those on either side of it, if it is a stretch of a table.
	Keys remains.Span
}

// Salvage is Export for a store that is not open and may be damaged. What it visits need not agree with itself,
// unless there are no losses: a lost write may have been the deletion of a key, or its newer value.
func Salvage(options Options, visit func(key, value []byte) error) (losses []Loss, err error) {
	s := &Store{options: options}
	found, err := s.examine(s.checkCommits())
	if err != nil {
		return nil, err
	}
	inUse, err := s.tablesInUse()
	if err != nil || slices.ContainsFunc(found, func(d Damage) bool { return d.Kind == ManifestDamage }) {
		// A table that was about to be deleted can bring back what the others have forgotten.
		for _, damage := range append(found, Damage{s.path(pebbleDir), "has no list of its tables that can be trusted, so all of them have been read", ManifestDamage}) {
			losses = append(losses, Loss{Damage: damage})
		}
		inUse = map[string][]remains.Span{}
		for _, path := range s.files(".sst") {
			inUse[path] = nil
		}
	}
	var (
		tables  []*remains.Table
		paths   []string
		flushed uint64
	)
	for _, path := range slices.Sorted(maps.Keys(inUse)) {
		table, err := s.openTable(path, inUse[path])
		if err != nil {
			losses = append(losses, Loss{Damage: Damage{path, finding(err) + ", so all of it is lost", FileDamage}})
			continue
		}
		defer func() { _ = table.Close() }() // It was only read.
		tables, paths, flushed = append(tables, table), append(paths, path), max(flushed, lastCommitIn(table))
	}
	logged, missing := s.replayLogs(flushed)
	err = remains.Merge(tables, logged, func(key, value []byte) error {
		if !isExported(key) {
			return nil
		}
		return visit(key, value)
	})
	for i, table := range tables {
		for _, span := range table.Unread {
			losses = append(losses, Loss{Damage{paths[i], "has a part that cannot be read", FileDamage}, span})
		}
	}
	return append(losses, missing...), err
}

// lastCommitIn relies on the commit number's key being the first of all.
func lastCommitIn(table *remains.Table) (number uint64) {
	defer func(unread int) { table.Unread = table.Unread[:unread] }(len(table.Unread))
	for w := range table.Writes {
		if bytes.Equal(w.Key, commitKey) {
			number, _ = decodeNumber(w.Value)
		}
		break
	}
	return number
}

// replayLogs returns the writes of the commits after the last that the tables have.
func (s *Store) replayLogs(last uint64) (writes []remains.Write, losses []Loss) {
	newest := s.path(pebbleDir)
	lose := func(file string, upTo uint64) {
		losses = append(losses, Loss{Damage: Damage{file, fmt.Sprintf("has a gap: commits %d to %d cannot be read", last+1, upTo), FileDamage}})
	}
	for _, path := range s.files(".log") {
		newest = path
		commits, _, _ := s.readLog(path) // What cannot be read leaves a gap.
		for _, commit := range commits {
			if commit.number <= last {
				continue
			}
			if commit.previous > last {
				lose(path, commit.previous)
			}
			commit.Writes(func(w remains.Write) { writes = append(writes, w) })
			last = commit.number
		}
	}
	if synced, err := s.readMark(); err != nil {
		losses = append(losses, Loss{Damage: Damage{s.path(markFile), finding(err) + ", so nothing says whether the last commits are there", FileDamage}})
	} else if synced > last {
		lose(newest, synced)
	}
	return writes, losses
}
