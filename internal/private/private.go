// Package private reads and writes the small files that hold secrets.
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

// Write replaces a file in one step, so that a reader never sees half. Only the owner can read it, or a folder made for it.
func Write(path string, data []byte) error {
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return err
	}
	file, err := os.CreateTemp(filepath.Dir(path), ".new-*")
	if err != nil {
		return err
	}
	_, err = file.Write(data)
	if err = errors.Join(err, file.Sync(), file.Close()); err == nil {
		err = os.Rename(file.Name(), path)
	}
	if err != nil {
		_ = os.Remove(file.Name())
	}
	return err
}

// Stamp changes when one of the files does, comes or goes.
func Stamp(paths ...string) (stamp string) {
	for _, path := range paths {
		if info, err := os.Stat(path); err == nil {
			stamp += fmt.Sprint(info.Size(), info.ModTime().UnixNano(), info.Mode())
		}
		stamp += ";"
	}
	return stamp
}
