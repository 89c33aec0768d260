//go:build cgo

package store

// With cgo these are in the C heap, and cost what they say.
const (
	cacheBytes    = 80 << 20
	memTableBytes = 16 << 20
)
