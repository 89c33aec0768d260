//go:build cgo && linux

package store

// With cgo, Pebble keeps its cache and memtables in the C heap. glibc would give each thread an
// arena, and come to keep freed memtables in them, which nearly doubles the size of the process.

/*
#include <malloc.h>

__attribute__((constructor)) static void clusq_bound_heap(void) {
#ifdef __GLIBC__
	mallopt(M_ARENA_MAX, 2);
	mallopt(M_MMAP_THRESHOLD, 1 << 20);
#endif
}
*/
import "C"
