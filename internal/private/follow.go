package private

import (
	"fmt"
	"log/slog"
	"os"
	"sync"
	"sync/atomic"

	"github.com/clusq/clusq/internal/trouble"
)

// Follower keeps the last good reading of some files. It is safe for concurrent use once its fields are set.
type Follower[Reading any] struct {
	Paths []string
	// What is a plural, for the problem that says that the earlier ones stay in use.
	What string
	// Read is never called twice at once.
	Read func() (*Reading, error)
	Log  *slog.Logger

	last       atomic.Pointer[Reading]
	unreadable trouble.Note

	reading sync.Mutex
	stamp   string
}

// Reload reads the files. If they are not in order, the last reading stays in use.
func (f *Follower[Reading]) Reload() error {
	f.reading.Lock()
	defer f.reading.Unlock()
	return f.reload()
}

// reload stamps first, so that a change during the reading is seen next time.
func (f *Follower[Reading]) reload() error {
	f.stamp = stampOf(f.Paths)
	reading, err := f.Read()
	if err == nil {
		f.last.Store(reading)
		f.unreadable.Clear()
	} else if f.Last() != nil {
		f.unreadable.Set(f.Log, fmt.Sprintf("the earlier %s stay in use: %v", f.What, err))
	}
	return err
}

// Last does no I/O. It is nil until a Reload has succeeded.
func (f *Follower[Reading]) Last() *Reading { return f.last.Load() }

// Fresh is Last, after reading the files again if one has changed, come or gone.
func (f *Follower[Reading]) Fresh() *Reading {
	stamp := stampOf(f.Paths)
	f.reading.Lock()
	defer f.reading.Unlock()
	if stamp != f.stamp {
		_ = f.reload() // It is among the problems.
	}
	return f.Last()
}

// Problems says why the last reading is not of the files as they are.
func (f *Follower[Reading]) Problems() []string { return trouble.Texts(&f.unreadable) }

func stampOf(paths []string) (stamp string) {
	for _, path := range paths {
		if info, err := os.Stat(path); err == nil {
			stamp += fmt.Sprint(info.Size(), info.ModTime().UnixNano(), info.Mode())
		}
		stamp += ";"
	}
	return stamp
}
