package group

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/fnv"
)

// bbolt checks only its two meta pages, and takes the older in silence if the newer is damaged. Elsewhere
// a flipped bit can hide entries, or send it off the end of its map or into a loop. So before bbolt sees
// a file, its structure is walked here. All numbers are in the machine's own order:
//
//	page      id (8) | kind (2) | count (2) | further pages (4) | count elements, then their bytes
//	meta      magic (4) | version (4) | page size (4) | flags (4) | root (8) | sequence (8) | free list (8) | pages (8) | transaction (8) | FNV-1a of those (8)
//	branch    offset (4) | key's length (4) | child (8)
//	leaf      is a bucket (4) | offset (4) | key's length (4) | value's length (4)
//	bucket    root, or 0 if a page follows (8) | sequence (8)
const (
	pageHeaderBytes, elementBytes, bucketBytes, metaBytes = 16, 16, 16, 64
	branchPage, leafPage, metaPage, freePage              = 1, 2, 4, 16
	// A free list with this count starts with its real one.
	manyFree = 0xffff
)

var native = binary.NativeEndian

type boltFile struct {
	data      []byte
	pageBytes uint64
	claimed   []bool
	visit     func(bucket string, key, value []byte) error
}

// walkBolt visits every key of a sound file, in order, and every bucket with a nil key.
func walkBolt(data []byte, visit func(bucket string, key, value []byte) error) error {
	f := &boltFile{data: data, visit: visit}
	meta, err := f.meta(0)
	if err != nil {
		return err
	}
	f.pageBytes = uint64(native.Uint32(meta[8:]))
	if other, err := f.meta(1); err != nil {
		return err
	} else if native.Uint64(other[48:]) > native.Uint64(meta[48:]) {
		meta = other
	}
	pages := native.Uint64(meta[40:])
	if pages*f.pageBytes > uint64(len(data)) {
		return errors.New("it has been cut short")
	}
	f.claimed = make([]bool, pages)
	if err := errors.Join(f.claim(0, 2), f.freeList(native.Uint64(meta[32:])), f.tree("", native.Uint64(meta[16:]))); err != nil {
		return err
	}
	for id, claimed := range f.claimed {
		if !claimed {
			return fmt.Errorf("page %d is neither used nor free", id)
		}
	}
	return nil
}

func (f *boltFile) meta(id uint64) ([]byte, error) {
	start := id * f.pageBytes
	if start+pageHeaderBytes+metaBytes > uint64(len(f.data)) {
		return nil, errors.New("it has been cut short")
	}
	page := f.data[start:]
	meta, sum := page[pageHeaderBytes:][:metaBytes], fnv.New64a()
	_, _ = sum.Write(meta[:metaBytes-8]) // A hash never fails.
	if native.Uint64(page) != id || native.Uint16(page[8:]) != metaPage || sum.Sum64() != native.Uint64(meta[metaBytes-8:]) {
		return nil, badPage(id)
	}
	return meta, nil
}

func badPage(id uint64) error { return fmt.Errorf("page %d is not what it should be", id) }

func (f *boltFile) claim(first, count uint64) error {
	for id := first; id-first < count; id++ {
		if id >= uint64(len(f.claimed)) || f.claimed[id] {
			return badPage(id)
		}
		f.claimed[id] = true
	}
	return nil
}

func (f *boltFile) page(id uint64) ([]byte, error) {
	if err := f.claim(id, 1); err != nil {
		return nil, err
	}
	page := f.data[id*f.pageBytes:]
	further := uint64(native.Uint32(page[12:]))
	if native.Uint64(page) != id || f.claim(id+1, further) != nil {
		return nil, badPage(id)
	}
	return page[:(1+further)*f.pageBytes], nil
}

func (f *boltFile) freeList(id uint64) error {
	page, err := f.page(id)
	if err != nil {
		return err
	}
	count, ids := uint64(native.Uint16(page[10:])), page[pageHeaderBytes:]
	if count == manyFree {
		count, ids = native.Uint64(ids), ids[8:]
	}
	if native.Uint16(page[8:]) != freePage || count > uint64(len(ids)/8) {
		return badPage(id)
	}
	for i := uint64(0); i < count && err == nil; i++ {
		err = f.claim(native.Uint64(ids[8*i:]), 1)
	}
	return err
}

func (f *boltFile) tree(bucket string, id uint64) error {
	page, err := f.page(id)
	if err != nil {
		return err
	}
	return f.elements(bucket, id, page)
}

// elements requires their bytes to follow them with no gap, which a wrong count, offset or length would leave.
func (f *boltFile) elements(bucket string, id uint64, page []byte) (err error) {
	if len(page) < pageHeaderBytes {
		return badPage(id)
	}
	kind, count := native.Uint16(page[8:]), uint64(native.Uint16(page[10:]))
	next := pageHeaderBytes + count*elementBytes
	if kind != leafPage && (kind != branchPage || count == 0) || next > uint64(len(page)) {
		return badPage(id)
	}
	for at := uint64(pageHeaderBytes); count > 0 && err == nil; at, count = at+elementBytes, count-1 {
		field := func(i uint64) uint64 { return uint64(native.Uint32(page[at+4*i:])) }
		isBucket, offset, keyBytes, valueBytes := field(0), field(1), field(2), field(3)
		if kind == branchPage {
			isBucket, offset, keyBytes, valueBytes = 0, field(0), field(1), 0
		}
		if at+offset != next || next+keyBytes+valueBytes > uint64(len(page)) || isBucket > 1 || kind == leafPage && (isBucket == 1) != (bucket == "") {
			return badPage(id)
		}
		key, value := page[next:][:keyBytes], page[next+keyBytes:][:valueBytes]
		next += keyBytes + valueBytes
		switch {
		case kind == branchPage:
			err = f.tree(bucket, native.Uint64(page[at+8:]))
		case isBucket == 0:
			err = f.visit(bucket, key, value)
		default:
			err = f.bucket(string(key), id, value)
		}
	}
	return err
}

func (f *boltFile) bucket(name string, id uint64, value []byte) error {
	if name == "" || len(value) < bucketBytes {
		return badPage(id)
	}
	if err := f.visit(name, nil, nil); err != nil {
		return err
	}
	if root := native.Uint64(value); root != 0 {
		return f.tree(name, root)
	}
	return f.elements(name, id, value[bucketBytes:])
}
