//go:build cgo && linux

package store

// With cgo, Pebble keeps its cache and memtables in the C heap, under one budget. They share one arena, so that
// the cache grows into pages that memtables have left: touching new ones can cost a get more than its reads do.
// glibc would give each thread an arena, and keep freed memtables in each, which nearly doubles the size of the process.

/*
#include <malloc.h>

__attribute__((constructor)) static void clusq_bound_heap(void) {
#ifdef __GLIBC__
	mallopt(M_ARENA_MAX, 1);
	mallopt(M_MMAP_THRESHOLD, 32 << 20);
	mallopt(M_TRIM_THRESHOLD, 64 << 20);
#endif
}
*/
import "C"
