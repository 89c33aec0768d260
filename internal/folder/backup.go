package folder

import (
	"bufio"
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"hash"
	"io"
	"io/fs"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/clusq/clusq/internal/store"
)

// A backup is a sequence of fields, each after its length as a varint:
//
//	magic | clusq.json | key | value | key | value ... | an empty field
//
// and then the SHA-256 of all that. Raft's files are left out: a voter must not return with old votes.
const (
	backupMagic   = "clusq backup"
	maxFieldBytes = 128 << 20
)

// Backup writes the queue manager as it is at one moment, while it goes on running.
func (f *Folder) Backup(to io.Writer) error {
	sum := sha256.New()
	out := bufio.NewWriterSize(io.MultiWriter(to, sum), 256<<10)
	write := func(fields ...[]byte) (err error) {
		for _, field := range fields {
			_, _ = out.Write(binary.AppendUvarint(nil, uint64(len(field)))) // The next write reports a failure.
			_, err = out.Write(field)
		}
		return err
	}
	identity, err := json.Marshal(f.Identity)
	if err == nil {
		err = write([]byte(backupMagic), identity)
	}
	if err == nil {
		err = f.Store.Export(func(key, value []byte) error { return write(key, value) })
	}
	if err == nil {
		err = errors.Join(write(nil), out.Flush())
	}
	if err == nil {
		_, err = to.Write(sum.Sum(nil))
	}
	return err
}

var errBadBackup = errors.New("the backup is cut short or damaged; use another")

// backupReader sums the fields that it reads.
type backupReader struct {
	in  *bufio.Reader
	sum hash.Hash
}

func (r backupReader) field() ([]byte, error) {
	length, err := binary.ReadUvarint(r.in)
	if err != nil || length > maxFieldBytes {
		return nil, errBadBackup
	}
	field := make([]byte, length)
	if _, err := io.ReadFull(r.in, field); err != nil {
		return nil, errBadBackup
	}
	_, _ = r.sum.Write(binary.AppendUvarint(nil, length)) // A hash never fails.
	_, _ = r.sum.Write(field)
	return field, nil
}

// Restore fills an empty folder from a backup, or leaves it empty. It returns whose backup that was.
func Restore(from io.Reader, options store.Options) (identity Identity, err error) {
	disk, dir := options.FS, options.Dir
	if err := checkEmpty(disk, dir); err != nil {
		return identity, err
	}
	r := backupReader{bufio.NewReaderSize(from, 256<<10), sha256.New()}
	if magic, _ := r.field(); string(magic) != backupMagic {
		return identity, errors.New("that is not a backup; make one with clusq backup")
	}
	encoded, err := r.field()
	if err != nil || json.Unmarshal(encoded, &identity) != nil {
		return identity, errBadBackup
	}
	if _, err := parseIdentity(encoded, identity.Name, "in the backup"); err != nil {
		return identity, err
	}
	if err := store.MakeDir(disk, dir); err != nil {
		return identity, err
	}
	// The identity comes last, so a restore that is cut short leaves a folder that no queue manager accepts.
	if err = r.fill(options); err == nil {
		err = writeIdentity(disk, dir, append(encoded, '\n'))
	}
	return identity, emptyAfter(err, disk, dir)
}

func checkEmpty(disk vfs.FS, dir string) error {
	if entries, err := disk.List(dir); len(entries) > 0 || err != nil && !errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("%s is not an empty folder; name a new one", dir)
	}
	return nil
}

// emptyAfter takes back what has been written to a folder, if that has failed.
func emptyAfter(err error, disk vfs.FS, dir string) error {
	if err != nil {
		entries, _ := disk.List(dir)
		for _, entry := range entries {
			err = errors.Join(err, disk.RemoveAll(disk.PathJoin(dir, entry)))
		}
	}
	return err
}

func (r backupReader) fill(options store.Options) error {
	s, err := store.Open(options)
	if err != nil {
		return err
	}
	for {
		key, err := r.field()
		if err == nil && len(key) == 0 {
			break
		}
		value, errValue := r.field()
		if err != nil || errValue != nil {
			return errors.Join(errBadBackup, s.Close())
		}
		s.Update(func(tx *store.Tx) { tx.Set(key, value) })
	}
	s.Update(func(tx *store.Tx) {
		tx.Set(store.RestoredKey, []byte{1})
		tx.Sync()
	}).Wait()
	if trailer, _ := io.ReadAll(io.LimitReader(r.in, sha256.Size+1)); !bytes.Equal(trailer, r.sum.Sum(nil)) {
		err = errBadBackup
	}
	return errors.Join(err, s.Close())
}
