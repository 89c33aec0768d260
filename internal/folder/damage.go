package folder

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"path/filepath"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/clusq/clusq/internal/salvage"
	"github.com/clusq/clusq/internal/store"
	"github.com/clusq/clusq/repository"
)

// Offline does some work on a folder with no queue manager. After a failed write
// the store never returns, so the work has a goroutine of its own.
func Offline[T any](dir string, work func(store.Options) (T, error)) (T, error) {
	type result struct {
		value T
		err   error
	}
	results := make(chan result, 1)
	report := func(r result) {
		select {
		case results <- r:
		default:
		}
	}
	go func() {
		value, err := work(store.Options{FS: vfs.Default, Dir: dir, Log: slog.New(slog.DiscardHandler), Fatal: func(err error) { report(result{err: err}) }})
		report(result{value, err})
	}()
	r := <-results
	return r.value, r.err
}

// Stopped is a data folder that no queue manager uses, and that may be damaged. Nothing in it is changed.
type Stopped struct {
	options store.Options
	lock    io.Closer
	// written is clusq.json, or else unreadable says why not.
	written    Identity
	unreadable error
}

// OpenStopped locks a folder that exists.
func OpenStopped(options store.Options) (*Stopped, error) {
	disk, dir := options.FS, options.Dir
	f := &Stopped{options: options}
	data, err := store.ReadFile(disk, disk.PathJoin(dir, identityFile))
	if err != nil && !errors.Is(err, fs.ErrNotExist) || err != nil && !store.Exists(options) {
		return nil, fmt.Errorf("%s is not a data folder that can be read (%w); name the --data folder of a queue manager", dir, err)
	}
	f.unreadable = err
	if err == nil {
		f.unreadable = json.Unmarshal(data, &f.written)
	}
	f.lock, err = disk.Lock(disk.PathJoin(dir, lockFile))
	if _, cannotOpen := errors.AsType[*fs.PathError](err); cannotOpen {
		return nil, fmt.Errorf("cannot lock the data folder %s: %w; work on a copy that you can write to", dir, err)
	}
	if err != nil {
		return nil, fmt.Errorf("the data folder %s %w; stop the queue manager first", dir, ErrLocked)
	}
	if format := f.written.Format; format != 0 && format != Format && store.Setting(options, identityKey) == nil || format > Format && bytes.Equal(store.Setting(options, identityKey), f.written.encode()) {
		return nil, errors.Join(fmt.Errorf("the data folder %s has format %d by its clusq.json, and this clusq reads only format %d; use the clusq that made it", dir, format, Format), f.Close())
	}
	return f, nil
}

// Close unlocks it.
func (f *Stopped) Close() error { return f.lock.Close() }

// Verify reads all of the store and the identity.
func (f *Stopped) Verify() ([]store.Damage, error) {
	found, err := store.Verify(f.options)
	path := f.options.FS.PathJoin(f.options.Dir, identityFile)
	if stored := store.Setting(f.options, identityKey); stored != nil && !bytes.Equal(stored, f.written.encode()) {
		found = append(found, store.Damage{File: path, Finding: "is missing or damaged, and should hold " + string(bytes.TrimSpace(stored))})
	} else if f.unreadable != nil {
		found = append(found, store.Damage{File: path, Finding: fmt.Sprintf("cannot be read (%v)", f.unreadable)})
	}
	return found, err
}

// VerifyRaft reads the files of its full repositories. Each error names one that is damaged.
func (f *Stopped) VerifyRaft() []error {
	return repository.Verify(f.options.FS.PathJoin(f.options.Dir, RaftDir))
}

// Salvage fills an empty folder with what can be read, or leaves it empty. Like a backup, it leaves raft's files out.
func (f *Stopped) Salvage(dir string) (identity Identity, report salvage.Report, err error) {
	options := f.options
	options.Dir = dir
	if isWithin(dir, f.options.Dir) {
		return identity, report, fmt.Errorf("%s is inside the damaged folder, and would be deleted with it; name one outside with --to", dir)
	}
	if err := checkEmpty(options.FS, dir); err != nil {
		return identity, report, err
	}
	if err := store.MakeDir(options.FS, dir); err != nil {
		return identity, report, err
	}
	into, err := store.Open(options)
	if err == nil {
		identity, report, err = f.fill(into)
		err = errors.Join(err, into.Close())
	}
	if err == nil { // It comes last, as in a restore.
		err = writeIdentity(options.FS, dir, identity.encode())
	}
	return identity, report, emptyAfter(err, options.FS, dir)
}

func isWithin(path, dir string) bool {
	path, errPath := filepath.Abs(path)
	dir, errDir := filepath.Abs(dir)
	way, err := filepath.Rel(dir, path)
	return errors.Join(errPath, errDir, err) == nil && way != "." && filepath.IsLocal(way)
}

func (f *Stopped) fill(into *store.Store) (identity Identity, report salvage.Report, err error) {
	copied, err := salvage.Copy(f.options, into)
	if err != nil {
		return identity, report, err
	}
	if json.Unmarshal(into.Get(identityKey), &identity) != nil {
		identity = f.written
	}
	if _, err := parseIdentity(identity.encode(), identity.Name, f.options.Dir); err != nil {
		return identity, report, fmt.Errorf(`neither %s nor the store says whose the folder is; write {"format":%d,"name":"NAME","qmid":"QMID"} to that file, as DISPLAY CLUSQMGR shows them on a full repository`, identityFile, Format)
	}
	report, err = copied.Finish(identity.Name)
	return identity, report, err
}
