package node

import (
	"context"
	"errors"
	"io"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/clusq/clusq/internal/folder"
	"github.com/clusq/clusq/internal/nearby"
	"github.com/clusq/clusq/internal/store"
	"github.com/clusq/clusq/internal/wake"
)

const standbyPoll = 100 * time.Millisecond

func openFolder(ctx context.Context, config *Config, disk vfs.FS) (*folder.Folder, error) {
	for waited := false; ; waited = true {
		data, err := folder.Open(config.Name, store.Options{FS: disk, Dir: config.Data, Log: config.Log, Fatal: config.Fatal})
		if !config.Standby || !errors.Is(err, folder.ErrLocked) {
			return data, err
		}
		if !waited {
			config.Log.Info("standing by until the data folder is free", "data", config.Data)
		}
		if !wake.Sleep(ctx, standbyPoll) {
			return nil, ctx.Err()
		}
	}
}

// announce lets runmqsc find the queue manager by its name.
func (n *Node) announce(config *Config) {
	announcement, err := nearby.Announce(nearby.Manager{Name: config.Name, Address: n.address})
	if err != nil {
		config.Log.Warn("runmqsc will not find this queue manager by its name; give it --server", "cause", err)
		return
	}
	n.undo = append(n.undo, announcement.Close)
}

// Restore fills an empty data folder from what client.Conn.Backup wrote, and returns the queue manager's name.
// If ctx ends first, it leaves the folder empty and returns ctx's error, without waiting for a Read of backup that is under way.
func Restore(ctx context.Context, backup io.Reader, data string) (name string, err error) {
	backup = &cancellable{ctx: ctx, in: backup, buffer: make([]byte, 256<<10)}
	identity, err := folder.Offline(data, func(options store.Options) (folder.Identity, error) { return folder.Restore(backup, options) })
	if err != nil && ctx.Err() != nil {
		return "", ctx.Err() // Otherwise the backup would be blamed.
	}
	return identity.Name, err
}

// cancellable is a reader that fails once ctx ends, even while in has nothing to give.
type cancellable struct {
	ctx context.Context
	in  io.Reader
	// A Read that is abandoned may yet write, so it is never given the caller's bytes.
	buffer []byte
}

func (c *cancellable) Read(to []byte) (int, error) {
	if err := c.ctx.Err(); err != nil {
		return 0, err
	}
	var (
		n   int
		err error
	)
	buffer, done := c.buffer[:min(len(to), len(c.buffer))], make(chan struct{})
	go func() {
		defer close(done)
		n, err = c.in.Read(buffer)
	}()
	select {
	case <-done:
		return copy(to, buffer[:n]), err
	case <-c.ctx.Done():
		return 0, c.ctx.Err()
	}
}
