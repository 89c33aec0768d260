// Package private reads, writes and follows the files that only their owner may see.
package private

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
)

const maxBytes = 16 << 20

// Read refuses a file that is too long to be one of ours.
func Read(path string) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer func() { _ = file.Close() }()
	data, err := io.ReadAll(io.LimitReader(file, maxBytes+1))
	if len(data) > maxBytes {
		return nil, fmt.Errorf("%s has more than %d bytes; is it the right file?", path, maxBytes)
	}
	return data, err
}

// Write is Replace for data that is at hand. It makes the folder, which only the owner can read, if there is none.
func Write(path string, data []byte) error {
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return err
	}
	return Replace(path, func(file io.Writer) error {
		_, err := file.Write(data)
		return err
	})
}

// Replace puts what fill writes in the place of a file, in one step and only if fill succeeds. Only the owner can read it.
func Replace(path string, fill func(io.Writer) error) error {
	file, err := os.CreateTemp(filepath.Dir(path), ".clusq-new-")
	if err != nil {
		return fmt.Errorf("cannot write beside %s: %w", path, err)
	}
	if err = errors.Join(fill(file), file.Sync(), file.Close()); err == nil {
		err = os.Rename(file.Name(), path)
	}
	if err != nil {
		return errors.Join(err, os.Remove(file.Name()))
	}
	if dir, err := os.Open(filepath.Dir(path)); err == nil {
		_, _ = dir.Sync(), dir.Close() // Not every system can sync a folder.
	}
	return nil
}
