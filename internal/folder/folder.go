// Package folder opens a queue manager's data folder: its lock, identity and format.
package folder

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"

	"github.com/cockroachdb/pebble/v2/vfs"

	naming "github.com/clusq/clusq/internal/name"
	"github.com/clusq/clusq/internal/store"
)

// Format is the version of everything in the folder.
const Format = 4

// RaftDir is the part of the folder that holds the files of full repositories.
const RaftDir = "raft"

const (
	identityFile = "clusq.json"
	lockFile     = "lock"
)

var identityKey = store.SpaceSetting.Key("identity")

// ErrLocked marks a folder that is in use.
var ErrLocked = errors.New("is locked, because another process is using it")

// Identity is the content of clusq.json.
type Identity struct {
	Format int    `json:"format"`
	Name   string `json:"name"`
	// QMID tells this queue manager from any other that has had its name.
	QMID string `json:"qmid"`
}

// Folder is an open data folder.
type Folder struct {
	Identity
	Store *store.Store
	lock  io.Closer
}

// Open locks options.Dir for the named queue manager, creating it on first use.
func Open(name string, options store.Options) (*Folder, error) {
	disk, dir := options.FS, options.Dir
	if err := store.MakeDir(disk, dir); err != nil {
		return nil, fmt.Errorf("cannot create the data folder %s: %w; choose another with --data", dir, err)
	}
	lock, err := disk.Lock(disk.PathJoin(dir, lockFile))
	if _, cannotOpen := errors.AsType[*fs.PathError](err); cannotOpen {
		return nil, fmt.Errorf("cannot use the data folder %s: %w; choose another with --data", dir, err)
	}
	if err != nil {
		return nil, fmt.Errorf("the data folder %s %w; stop that process, choose another folder with --data, or wait for it with --standby", dir, ErrLocked)
	}
	f := &Folder{lock: lock}
	if err := f.open(name, options); err != nil {
		return nil, errors.Join(err, lock.Close())
	}
	return f, nil
}

// Close closes the store and unlocks the folder.
func (f *Folder) Close() error { return errors.Join(f.Store.Close(), f.lock.Close()) }

// open writes the identity only after the store exists, and before anything is stored.
// So either one without the other is damage, unless the store is still empty.
func (f *Folder) open(name string, options store.Options) error {
	path := options.FS.PathJoin(options.Dir, identityFile)
	data, err := store.ReadFile(options.FS, path)
	isNew := errors.Is(err, fs.ErrNotExist)
	switch {
	case isNew:
		options.Expect = store.Empty
	case err != nil:
		return err
	default:
		options.Expect = store.Existing
		if f.Identity, err = parseIdentity(data, name, options.Dir); err != nil {
			return err
		}
	}
	f.Store, err = store.Open(options)
	if errors.Is(err, store.ErrNotEmpty) {
		return fmt.Errorf("the data folder %s holds a store but no %s, which says whose it is; clusq verify says what it should hold, or choose another folder with --data", options.Dir, identityFile)
	}
	if err != nil {
		return err
	}
	if isNew {
		f.Identity = Identity{Format: Format, Name: name, QMID: naming.NewQMID(name)}
		err = writeIdentity(options.FS, options.Dir, f.encode())
	}
	if err == nil {
		err = f.compareIdentity(path)
	}
	if err != nil {
		return errors.Join(err, f.Store.Close())
	}
	return nil
}

// writeIdentity makes dir a data folder. An operator or a killed process may have made it and not synced it,
// so all that is above it is synced too, as far as that can be: those folders need not be ours to open.
func writeIdentity(disk vfs.FS, dir string, encoded []byte) error {
	for at := dir; disk.PathDir(at) != at; at = disk.PathDir(at) {
		_ = store.SyncDir(disk, disk.PathDir(at))
	}
	return store.WriteFile(disk, disk.PathJoin(dir, identityFile), encoded)
}

func (i Identity) encode() []byte {
	data, _ := json.Marshal(i) // Strings and a number cannot fail.
	return append(data, '\n')
}

// compareIdentity keeps a copy in the store. Under another QMID, channels would start from nothing and repeat what was in doubt.
func (f *Folder) compareIdentity(path string) error {
	switch stored := f.Store.Get(identityKey); {
	case stored == nil:
		f.Store.Update(func(tx *store.Tx) {
			tx.Set(identityKey, f.encode())
			tx.Sync()
		}).Wait()
	case !bytes.Equal(stored, f.encode()):
		return fmt.Errorf("%s is damaged; by the store beside it, it should hold %s", path, bytes.TrimSpace(stored))
	}
	return nil
}

func parseIdentity(data []byte, name, dir string) (Identity, error) {
	var found Identity
	err := json.Unmarshal(data, &found)
	switch {
	case found.Format > Format:
		return found, fmt.Errorf("the data folder %s has format %d by its clusq.json, and this clusq reads up to format %d; run a newer clusq", dir, found.Format, Format)
	case err != nil || found.Format < 1 || found.Name == "" || found.QMID == "":
		return found, fmt.Errorf("%s in the data folder %s is damaged; clusq verify says what it should hold", identityFile, dir)
	case found.Format < Format:
		return found, fmt.Errorf("the data folder %s has format %d by its clusq.json, and this clusq reads only format %d; empty its queues with the clusq that made it, then start with a new folder", dir, found.Format, Format)
	case found.Name != name:
		return found, fmt.Errorf("the data folder %s belongs to queue manager %s, not %s, by its clusq.json; start %s on it, or choose another folder with --data", dir, found.Name, name, found.Name)
	}
	return found, nil
}
