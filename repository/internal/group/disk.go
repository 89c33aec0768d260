package group

import (
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/hashicorp/raft"
	raftboltdb "github.com/hashicorp/raft-boltdb/v2"
	"go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"
	"google.golang.org/protobuf/proto"

	"github.com/clusq/clusq/internal/diskv1"
	"github.com/clusq/clusq/internal/store"
)

// A group's folder holds the seat, and beside it a folder named by the nonce in the
// seat's server id:
//
//	seat             a Seat, then its CRC-32
//	NONCE/raft.db    the log, each entry's CRC-32 in its Extensions; and votes, each before its CRC-32
//	NONCE/snapshots/
const (
	seatFile = "seat"
	logFile  = "raft.db"
)

// Our own keys in raft's stable store.
var (
	// A voter that forgets its log must not keep its id, so the log says whose it is.
	keyServerID = []byte("clusq.server")
	// Entries up to this index are known to be committed.
	keyApplied = []byte("clusq.applied")
)

var errDamaged = errors.New("its checksum fails")

func newServerID(qmid string) string { return qmid + "#" + rand.Text()[:10] }

// OwnerOf returns the QMID in a server id.
func OwnerOf(serverID string) string {
	qmid, _, _ := strings.Cut(serverID, "#")
	return qmid
}

func nonceOf(serverID string) string {
	_, nonce, _ := strings.Cut(serverID, "#")
	return nonce
}

func sealed(data []byte) []byte {
	return binary.BigEndian.AppendUint32(data[:len(data):len(data)], crc32.ChecksumIEEE(data))
}

func unsealed(data []byte) ([]byte, error) {
	end := len(data) - crc32.Size
	if end < 0 || crc32.ChecksumIEEE(data[:end]) != binary.BigEndian.Uint32(data[end:]) {
		return nil, errDamaged
	}
	return data[:end], nil
}

func readSeat(dir string) (*diskv1.Seat, error) {
	data, err := os.ReadFile(filepath.Join(dir, seatFile))
	if err != nil {
		return nil, err
	}
	if data, err = unsealed(data); err != nil {
		return nil, err
	}
	seat := &diskv1.Seat{}
	return seat, proto.Unmarshal(data, seat)
}

func writeSeat(dir string, seat *diskv1.Seat) error {
	data, err := proto.Marshal(seat)
	if err != nil {
		return err
	}
	return store.WriteFile(vfs.Default, filepath.Join(dir, seatFile), sealed(data))
}

// createLog makes the empty log of a new server id, before any seat names it.
func createLog(dir, serverID string, fatal func(error)) error {
	home := filepath.Join(dir, nonceOf(serverID))
	if err := os.MkdirAll(home, 0o700); err != nil {
		return err
	}
	log, err := openBolt(home, false, fatal)
	if err != nil {
		return err
	}
	err = errors.Join(log.Set(keyServerID, []byte(serverID)), log.Close())
	parent := filepath.Dir(dir)
	for _, made := range []string{home, dir, parent, filepath.Dir(parent)} {
		err = errors.Join(err, store.SyncDir(vfs.Default, made))
	}
	return err
}

// dropOtherLogs removes what earlier server ids left.
func dropOtherLogs(dir, serverID string) error {
	entries, err := os.ReadDir(dir)
	for _, entry := range entries {
		if entry.IsDir() && entry.Name() != nonceOf(serverID) {
			err = errors.Join(err, os.RemoveAll(filepath.Join(dir, entry.Name())))
		}
	}
	return err
}

// checkedLog is raft-boltdb with checksums. A failed write is fatal, as in the store, and so is damage that
// comes while it is open: the next start sets the files aside.
type checkedLog struct {
	*raftboltdb.BoltStore
	fatal func(error)
}

func openBolt(home string, readOnly bool, fatal func(error)) (*checkedLog, error) {
	path := filepath.Join(home, logFile)
	bolt, err := raftboltdb.New(raftboltdb.Options{Path: path, BoltOptions: &bbolt.Options{Timeout: 5 * time.Second, ReadOnly: readOnly}, MsgpackUseNewTimeFormat: true})
	if err != nil {
		return nil, fmt.Errorf("%s: %w", logFile, err)
	}
	return &checkedLog{bolt, func(err error) { fatal(fmt.Errorf("cannot use %s: %w", path, err)) }}, nil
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

func checksum(entry *raft.Log) []byte {
	header := binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64([]byte{byte(entry.Type)}, entry.Index), entry.Term)
	return binary.BigEndian.AppendUint32(nil, crc32.Update(crc32.ChecksumIEEE(header), crc32.IEEETable, entry.Data))
}

func (l *checkedLog) GetLog(index uint64, entry *raft.Log) error {
	if err := l.BoltStore.GetLog(index, entry); errors.Is(err, raft.ErrLogNotFound) {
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
