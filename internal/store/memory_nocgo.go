//go:build !cgo

package store

// Without cgo these are in the Go heap, which the collector lets grow to twice what is in use.
const (
	cacheBytes    = 48 << 20
	memTableBytes = 8 << 20
)
