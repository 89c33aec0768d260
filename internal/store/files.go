package store

import (
	"bytes"
	"cmp"
	"errors"
	"io"
	"io/fs"
	"slices"
	"strconv"
	"strings"
	"syscall"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/record"
	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/clusq/clusq/internal/store/remains"
)

// Looking at Pebble's files, without changing any.

// files returns the paths of those with an extension, oldest first.
func (s *Store) files(extension string) (paths []string) {
	names, _ := s.options.FS.List(s.path(pebbleDir)) // An open says what is wrong with the folder.
	slices.SortFunc(names, func(a, b string) int { return cmp.Or(len(a)-len(b), strings.Compare(a, b)) })
	for _, name := range names {
		if strings.HasSuffix(name, extension) {
			paths = append(paths, s.pebblePath(name))
		}
	}
	return paths
}

func (s *Store) pebblePath(name string) string { return s.options.FS.PathJoin(s.path(pebbleDir), name) }

// openReadOnly spares the evidence, which a normal open would destroy.
func (s *Store) openReadOnly(adjust func(*pebble.Options)) (*pebble.DB, error) {
	options := s.pebbleOptions()
	options.ReadOnly, options.EventListener = true, &pebble.EventListener{BackgroundError: func(error) {}, DataCorruption: func(pebble.DataCorruptionInfo) {}}
	adjust(options)
	return pebble.Open(s.path(pebbleDir), options)
}

// loggedCommit is a commit, with the numbers of the last before it to be written, and to be synced.
type loggedCommit struct {
	remains.Batch
	number, previous, synced uint64
}

// readLog returns the commits that can be read, and the offset of a hole among them, or -1.
func (s *Store) readLog(path string) (commits []loggedCommit, hole int, err error) {
	number, _ := strconv.ParseUint(strings.TrimSuffix(s.options.FS.PathBase(path), ".log"), 10, 64)
	data, err := ReadFile(s.options.FS, path)
	log := remains.ReadLog(data, uint32(number))
	for _, batch := range log.Batches {
		var number, step, synced uint64
		batch.Writes(func(w remains.Write) {
			switch {
			case bytes.Equal(w.Key, commitKey):
				number, _ = decodeNumber(w.Value)
			case bytes.Equal(w.Key, tallyKey):
				step, _ = decodeNumber(w.Value)
			case bytes.Equal(w.Key, syncedKey):
				synced, _ = decodeNumber(w.Value)
			}
		})
		if number > 0 {
			commits = append(commits, loggedCommit{batch, number, number - step, synced})
		}
	}
	return commits, log.Hole, err
}

func (s *Store) readManifest(path string) error {
	data, err := ReadFile(s.options.FS, path)
	for records := record.NewReader(bytes.NewReader(data), 0); err == nil; {
		var next io.Reader
		if next, err = records.Next(); err == nil {
			_, err = io.Copy(io.Discard, next)
		}
	}
	if errors.Is(err, io.EOF) {
		return nil
	}
	return err
}

// tablesInUse returns, by path, the tables that the MANIFEST names. A table that is used only in part has those parts.
func (s *Store) tablesInUse() (map[string][]remains.Span, error) {
	db, err := s.openReadOnly(func(o *pebble.Options) {
		o.FS, o.DisableConsistencyCheck, o.DisableTableStats = withoutLogs{o.FS}, true, true
	})
	if err != nil {
		return nil, err
	}
	levels, err := db.SSTables()
	inUse := map[string][]remains.Span{}
	for _, table := range slices.Concat(levels...) {
		path := s.pebblePath(table.BackingSSTNum.String() + ".sst")
		if spans := inUse[path]; table.Virtual {
			inUse[path] = append(spans, remains.Span{First: table.Smallest.UserKey, Last: table.Largest.UserKey})
		} else {
			inUse[path] = nil
		}
	}
	return inUse, errors.Join(err, db.Close())
}

// withoutLogs lets Pebble open with only its MANIFEST to go by.
type withoutLogs struct{ vfs.FS }

func (w withoutLogs) List(dir string) ([]string, error) {
	names, err := w.FS.List(dir)
	return slices.DeleteFunc(names, func(name string) bool { return strings.HasSuffix(name, ".log") || strings.HasPrefix(name, "OPTIONS") }), err
}

func (s *Store) openTable(path string, inUse []remains.Span) (*remains.Table, error) {
	options := s.pebbleOptions()
	options.EnsureDefaults()
	return remains.OpenTable(s.options.FS, path, options.MakeReaderOptions(), inUse)
}

// isDenied is true of the failures that say nothing about what a file holds.
func isDenied(err error) bool {
	return errors.Is(err, fs.ErrPermission) || errors.Is(err, syscall.EAGAIN) || errors.Is(err, syscall.EROFS) || errors.Is(err, syscall.EMFILE) || errors.Is(err, syscall.ENOSPC)
}

// Exists reports whether options.Dir has any part of a store.
func Exists(options Options) bool {
	_, err := options.FS.Stat(options.FS.PathJoin(options.Dir, pebbleDir))
	return err == nil
}
