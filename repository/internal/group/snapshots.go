package group

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"path/filepath"
	"sync"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/hashicorp/raft"

	"github.com/clusq/clusq/internal/diskv1"
)

// snapshots is a raft.SnapshotStore of one file: the log is cut at the newest snapshot, so an older is of no use.
// Raft's own store has no checksum over the servers and the index, passes over what it cannot read, and only logs a failed write.
type snapshots struct {
	disk  vfs.FS
	home  string
	fatal func(error)

	mu     sync.Mutex
	newest *raft.SnapshotMeta // Nil if there is none.
}

// readSnapshot returns nil if there is none.
func readSnapshot(home string) (*diskv1.RaftSnapshot, error) {
	path, stored := filepath.Join(home, snapshotFile), &diskv1.RaftSnapshot{}
	switch err := readSealed(path, stored); {
	case errors.Is(err, fs.ErrNotExist):
		return nil, nil
	case err != nil:
		return nil, inFile(path, err)
	}
	return stored, nil
}

func describe(stored *diskv1.RaftSnapshot) *raft.SnapshotMeta {
	return &raft.SnapshotMeta{
		Version: raft.SnapshotVersionMax, ID: idOf(stored), Index: stored.GetIndex(), Term: stored.GetTerm(), Size: int64(len(stored.GetState())),
		Configuration: raft.DecodeConfiguration(stored.GetConfiguration()), ConfigurationIndex: stored.GetConfigurationIndex(),
	}
}

func idOf(stored *diskv1.RaftSnapshot) string {
	return fmt.Sprint(stored.GetTerm(), "-", stored.GetIndex())
}

func openSnapshots(disk vfs.FS, home string, fatal func(error)) (*snapshots, error) {
	s := &snapshots{disk: disk, home: home, fatal: fatal}
	stored, err := readSnapshot(home)
	if stored != nil {
		s.newest = describe(stored)
	}
	return s, err
}

// last is the newest snapshot's last entry, or zeros. A nil store has none.
func (s *snapshots) last() (index, term uint64) {
	if s != nil {
		if all, _ := s.List(); len(all) > 0 {
			return all[0].Index, all[0].Term
		}
	}
	return 0, 0
}

func (s *snapshots) List() ([]*raft.SnapshotMeta, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.newest == nil {
		return nil, nil
	}
	return []*raft.SnapshotMeta{s.newest}, nil
}

func (s *snapshots) Open(id string) (*raft.SnapshotMeta, io.ReadCloser, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.newest == nil || s.newest.ID != id {
		return nil, nil, fmt.Errorf("snapshot %s has been replaced", id)
	}
	stored := &diskv1.RaftSnapshot{}
	if err := s.must(readSealed(filepath.Join(s.home, snapshotFile), stored)); err != nil {
		return nil, nil, err
	}
	return s.newest, io.NopCloser(bytes.NewReader(stored.GetState())), nil
}

func (s *snapshots) Create(_ raft.SnapshotVersion, index, term uint64, servers raft.Configuration, serversIndex uint64, _ raft.Transport) (raft.SnapshotSink, error) {
	return &sink{store: s, stored: &diskv1.RaftSnapshot{Index: index, Term: term, Configuration: raft.EncodeConfiguration(servers), ConfigurationIndex: serversIndex}}, nil
}

// keep never steps back, although a server's own snapshot can end after a later one from the leader.
func (s *snapshots) keep(stored *diskv1.RaftSnapshot) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.newest != nil && s.newest.Index > stored.GetIndex() {
		return fmt.Errorf("snapshot %s is older than %s", idOf(stored), s.newest.ID)
	}
	if err := s.must(writeSealed(s.disk, filepath.Join(s.home, snapshotFile), stored)); err != nil {
		return err
	}
	s.newest = describe(stored)
	return nil
}

func (s *snapshots) must(err error) error {
	if err != nil {
		s.fatal(fmt.Errorf("cannot use %s: %w", filepath.Join(s.home, snapshotFile), err))
	}
	return err
}

// sink gathers a snapshot in memory, where the state machine has all of it anyway.
type sink struct {
	store  *snapshots
	stored *diskv1.RaftSnapshot
	ended  bool // Raft and the state machine both end it.
}

func (s *sink) ID() string { return idOf(s.stored) }

func (s *sink) Write(data []byte) (int, error) {
	s.stored.State = append(s.stored.State, data...)
	return len(data), nil
}

func (s *sink) Cancel() error {
	s.ended = true
	return nil
}

func (s *sink) Close() error {
	if s.ended {
		return nil
	}
	s.ended = true
	return s.store.keep(s.stored)
}
