package users

import (
	"errors"
	"fmt"
	"io/fs"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/clusq/clusq/internal/private"
)

// Edit changes the file, or makes it. It holds a lock, so that of two edits at once neither undoes the other.
func Edit(path string, change func(File) error) error {
	lock, err := vfs.Default.Lock(path + ".lock")
	if err != nil {
		return fmt.Errorf("%s cannot be locked (%w); check that its folder can be written, and that no other clusq user is at work", path, err)
	}
	defer func() { _ = lock.Close() }()
	file, err := Read(path)
	if errors.Is(err, fs.ErrNotExist) {
		file = File{}
	} else if err != nil {
		return err
	}
	if err := change(file); err != nil {
		return err
	}
	return private.Write(path, file.Encode())
}
