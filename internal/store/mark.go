package store

import (
	"context"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"time"

	"github.com/clusq/clusq/internal/wake"
)

// Pebble takes a damaged log or MANIFEST for one that a crash cut short, and opens
// without the rest. The mark is our own witness of how far it had synced:
//
//	commit number (8 bytes, big-endian) | CRC-32 of those (4 bytes)
const (
	markFile     = "synced"
	markBytes    = 12
	markInterval = time.Second
)

func (s *Store) writeMark(commit uint64) error {
	mark := binary.BigEndian.AppendUint64(nil, commit)
	mark = binary.BigEndian.AppendUint32(mark, crc32.ChecksumIEEE(mark))
	return WriteFile(s.options.FS, s.path(markFile), mark)
}

func (s *Store) readMark() (commit uint64, err error) {
	mark, err := ReadFile(s.options.FS, s.path(markFile))
	if err != nil {
		return 0, err
	}
	if len(mark) != markBytes || crc32.ChecksumIEEE(mark[:8]) != binary.BigEndian.Uint32(mark[8:]) {
		return 0, errors.New("its checksum fails")
	}
	return binary.BigEndian.Uint64(mark), nil
}

// watch keeps the mark and the free-space flag current.
func (s *Store) watch(ctx context.Context, marked uint64) {
	for wake.Sleep(ctx, markInterval) {
		s.measureSpace()
		if synced := s.synced.Load(); synced != marked {
			s.must("write", s.writeMark(synced))
			marked = synced
		}
	}
}
