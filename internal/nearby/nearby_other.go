//go:build !linux

package nearby

import (
	"errors"
	"io"
)

// Announce does nothing on this system.
func Announce(Manager) (io.Closer, error) { return io.NopCloser(nil), nil }

// List fails on this system.
func List() ([]Manager, error) {
	return nil, errors.New("queue managers are found by name only on Linux")
}
