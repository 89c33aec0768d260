package group

import (
	"crypto/rand"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/cockroachdb/pebble/v2/vfs"
	"google.golang.org/protobuf/proto"

	"github.com/clusq/clusq/internal/diskv1"
	"github.com/clusq/clusq/internal/store"
)

// A group's folder holds the seat, and beside it a folder named by the nonce in the
// seat's server id:
//
//	seat            a Seat, then its CRC-32
//	NONCE/raft.db   the log, each entry's CRC-32 in its Extensions; and votes, each before its CRC-32
//	NONCE/snapshot  a RaftSnapshot, then its CRC-32
//
// A log without a seat is damage, and so is a seat without its log. So that a crash leaves neither,
// the first log comes and the last goes under a vacant seat: one with no server id.
const (
	seatFile     = "seat"
	logFile      = "raft.db"
	snapshotFile = "snapshot"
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

func homeOf(dir, serverID string) string { return filepath.Join(dir, nonceOf(serverID)) }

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

func readSealed(path string, into proto.Message) error {
	data, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	if data, err = unsealed(data); err != nil {
		return err
	}
	return proto.Unmarshal(data, into)
}

func writeSealed(disk vfs.FS, path string, message proto.Message) error {
	data, err := proto.Marshal(message)
	if err != nil {
		return err
	}
	return store.WriteFile(disk, path, sealed(data))
}

func readSeat(dir string) (*diskv1.Seat, error) {
	seat := &diskv1.Seat{}
	return seat, readSealed(filepath.Join(dir, seatFile), seat)
}

// folder changes a group's files. The disk must be a real one, since bbolt opens the log itself.
type folder struct {
	disk vfs.FS
	dir  string
}

func (f folder) writeSeat(seat *diskv1.Seat) error {
	return writeSealed(f.disk, filepath.Join(f.dir, seatFile), seat)
}

// createLog makes the empty log of a new server id, before any seat names it.
func (f folder) createLog(serverID string, fatal func(error)) error {
	if !Exists(f.dir) {
		// A process that was killed may have made these folders and not synced them.
		parent := filepath.Dir(f.dir)
		if err := errors.Join(f.disk.MkdirAll(f.dir, 0o700), store.SyncDir(f.disk, parent), store.SyncDir(f.disk, filepath.Dir(parent))); err != nil {
			return err
		}
		if err := f.writeSeat(&diskv1.Seat{}); err != nil {
			return err
		}
	}
	home := homeOf(f.dir, serverID)
	if err := store.MakeDir(f.disk, home); err != nil {
		return err
	}
	log, err := openBolt(home, false, fatal)
	if err != nil {
		return err
	}
	return errors.Join(log.Set(keyServerID, []byte(serverID)), log.Close(), store.SyncDir(f.disk, home))
}

// dropOtherLogs removes what earlier server ids left.
func (f folder) dropOtherLogs(serverID string) error {
	entries, err := os.ReadDir(f.dir)
	for _, entry := range entries {
		if entry.IsDir() && entry.Name() != nonceOf(serverID) {
			err = errors.Join(err, f.disk.RemoveAll(filepath.Join(f.dir, entry.Name())))
		}
	}
	return errors.Join(err, store.SyncDir(f.disk, f.dir))
}

func (f folder) remove() error {
	if err := f.writeSeat(&diskv1.Seat{}); err != nil {
		return err
	}
	if err := f.dropOtherLogs(""); err != nil {
		return err
	}
	return f.disk.RemoveAll(f.dir)
}

// setAside keeps the latest damaged folder, for whoever wants to look into it.
func (f folder) setAside() error {
	aside := f.dir + AsideSuffix
	return errors.Join(f.disk.RemoveAll(aside), f.disk.Rename(f.dir, aside))
}

// Exists reports whether dir holds a seat.
func Exists(dir string) bool {
	_, err := readSeat(dir)
	return !errors.Is(err, fs.ErrNotExist)
}
