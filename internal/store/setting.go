package store

import (
	"slices"

	"github.com/cockroachdb/pebble/v2"
)

// Setting returns the value of a key in a store that is not open, or nil if that cannot be read.
func Setting(options Options, key []byte) []byte {
	db, err := (&Store{options: options}).openReadOnly(func(*pebble.Options) {})
	if err != nil {
		return nil
	}
	defer func() { _ = db.Close() }()
	value, closer, err := db.Get(key)
	if err != nil {
		return nil
	}
	defer func() { _ = closer.Close() }()
	return slices.Clone(value)
}
