package store

import (
	"bytes"
	"errors"
	"io/fs"
	"slices"

	"github.com/cockroachdb/pebble/v2/vfs"
)

// WriteFile replaces a small file atomically and durably.
func WriteFile(disk vfs.FS, path string, data []byte) error {
	temporary := path + ".new"
	file, err := disk.Create(temporary, vfs.WriteCategoryUnspecified)
	if err != nil {
		return err
	}
	_, err = file.Write(data)
	if err = errors.Join(err, file.Sync(), file.Close()); err != nil {
		return err
	}
	if err := disk.Rename(temporary, path); err != nil {
		return err
	}
	return SyncDir(disk, disk.PathDir(path))
}

// ReadFile returns the whole of a file.
func ReadFile(disk vfs.FS, path string) ([]byte, error) {
	file, err := disk.Open(path)
	if err != nil {
		return nil, err
	}
	var data bytes.Buffer
	if info, err := file.Stat(); err == nil {
		data.Grow(int(info.Size()) + bytes.MinRead)
	}
	_, err = data.ReadFrom(file)
	return data.Bytes(), errors.Join(err, file.Close())
}

// SyncDir makes a folder's entries durable.
func SyncDir(disk vfs.FS, path string) error {
	dir, err := disk.OpenDir(path)
	if err != nil {
		return err
	}
	return errors.Join(dir.Sync(), dir.Close())
}

// MakeDir syncs the parent of each folder that it makes, or a power loss could take them.
func MakeDir(disk vfs.FS, dir string) error {
	var missing []string
	for at := dir; disk.PathDir(at) != at; at = disk.PathDir(at) {
		if _, err := disk.Stat(at); !errors.Is(err, fs.ErrNotExist) {
			break
		}
		missing = append(missing, at)
	}
	if err := disk.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	for _, made := range slices.Backward(missing) {
		if err := SyncDir(disk, disk.PathDir(made)); err != nil {
			return err
		}
	}
	return nil
}
