package group

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"path/filepath"
	"slices"
	"sync/atomic"
	"time"

	"github.com/hashicorp/raft"
	raftboltdb "github.com/hashicorp/raft-boltdb/v2"
	"go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"
)

// Our own keys in raft's stable store.
var (
	// A voter that forgets its log must not keep its id, so the log says whose it is.
	keyServerID = []byte("clusq.server")
	// Entries up to this index are known to be committed.
	keyApplied = []byte("clusq.applied")
)

// checkedLog is raft-boltdb with checksums. A failed write is fatal, as in the store, and so is damage that
// comes while it is open: the next start sets the files aside.
type checkedLog struct {
	*raftboltdb.BoltStore
	fatal func(error)
	// snapshots is nil unless raft runs on the log.
	snapshots *snapshots
	// overcut is true once raft has emptied a log that went past a snapshot. Raft goes on believing in the
	// old last entry, and refuses all that come before it, until it is started again.
	overcut atomic.Bool
}

func openBolt(home string, readOnly bool, fatal func(error)) (*checkedLog, error) {
	path := filepath.Join(home, logFile)
	bolt, err := raftboltdb.New(raftboltdb.Options{Path: path, BoltOptions: &bbolt.Options{Timeout: 5 * time.Second, ReadOnly: readOnly}, MsgpackUseNewTimeFormat: true})
	if err != nil {
		return nil, fmt.Errorf("%s: %w", logFile, err)
	}
	return &checkedLog{BoltStore: bolt, fatal: func(err error) { fatal(fmt.Errorf("cannot use %s: %w", path, err)) }}, nil
}

// each visits the entries after the given index.
func (l *checkedLog) each(after uint64, visit func(*raft.Log)) error {
	first, err := l.FirstIndex()
	if err != nil {
		return err
	}
	last, err := l.LastIndex()
	for index := max(first, after+1); err == nil && index <= last; index++ {
		var entry raft.Log
		if err = l.GetLog(index, &entry); err == nil {
			visit(&entry)
		}
	}
	return err
}

// dropIfBehind empties a log that a snapshot has passed. Raft does that after it installs one, but not if it
// is stopped between the two, and would then leave a gap.
func (l *checkedLog) dropIfBehind(covered uint64) error {
	first, errFirst := l.FirstIndex()
	last, err := l.LastIndex()
	if err = errors.Join(err, errFirst); err != nil || last == 0 || last >= covered {
		return err
	}
	return l.DeleteRange(first, last)
}

func checksum(entry *raft.Log) []byte {
	header := binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64([]byte{byte(entry.Type)}, entry.Index), entry.Term)
	return binary.BigEndian.AppendUint32(nil, crc32.Update(crc32.ChecksumIEEE(header), crc32.IEEETable, entry.Data))
}

func (l *checkedLog) GetLog(index uint64, entry *raft.Log) error {
	if err := l.BoltStore.GetLog(index, entry); errors.Is(err, raft.ErrLogNotFound) {
		// The entries after an installed snapshot follow one that the log never had. If the leader
		// sends them twice, raft looks here for its term, and without it would refuse them for good.
		if covered, term := l.snapshots.last(); index == covered && covered > 0 {
			*entry = raft.Log{Index: index, Term: term, Type: raft.LogNoop}
			return nil
		}
		return err
	} else if err != nil {
		return l.must(fmt.Errorf("entry %d: %w", index, err))
	}
	if entry.Index != index || string(entry.Extensions) != string(checksum(entry)) {
		return l.must(fmt.Errorf("entry %d: %w", index, errDamaged))
	}
	entry.Extensions = nil
	return nil
}

func (l *checkedLog) StoreLog(entry *raft.Log) error { return l.StoreLogs([]*raft.Log{entry}) }

func (l *checkedLog) StoreLogs(entries []*raft.Log) error {
	checked := make([]*raft.Log, len(entries))
	for i, entry := range entries {
		copied := *entry
		copied.Extensions = checksum(entry)
		checked[i] = &copied
	}
	return l.must(l.BoltStore.StoreLogs(checked))
}

// IsMonotonic has raft clear the log when it installs a snapshot, so that the log has no gap.
func (l *checkedLog) IsMonotonic() bool { return true }

func (l *checkedLog) DeleteRange(first, last uint64) error {
	if covered, _ := l.snapshots.last(); first <= covered && covered < last {
		defer l.overcut.Store(true)
	}
	return l.must(l.BoltStore.DeleteRange(first, last))
}

// Set has the checksum cover the key too, or a vote under a damaged key would be forgotten.
func (l *checkedLog) Set(key, value []byte) error {
	return l.must(l.BoltStore.Set(key, sealed(slices.Concat(key, value))[len(key):]))
}

func unsealedUnder(key, value []byte) ([]byte, error) {
	both, err := unsealed(slices.Concat(key, value))
	if err != nil || len(both) < len(key) {
		return nil, fmt.Errorf("the value of %q: %w", key, errDamaged)
	}
	return both[len(key):], nil
}

func (l *checkedLog) Get(key []byte) ([]byte, error) {
	value, err := l.BoltStore.Get(key)
	if err != nil {
		return nil, err
	}
	return unsealedUnder(key, value)
}

func (l *checkedLog) SetUint64(key []byte, value uint64) error {
	return l.Set(key, binary.BigEndian.AppendUint64(nil, value))
}

func (l *checkedLog) GetUint64(key []byte) (uint64, error) {
	value, err := l.Get(key)
	if err != nil {
		return 0, err
	}
	return binary.BigEndian.Uint64(value), nil
}

func (l *checkedLog) must(err error) error {
	if err != nil && !errors.Is(err, bolterrors.ErrDatabaseNotOpen) {
		l.fatal(err)
	}
	return err
}
