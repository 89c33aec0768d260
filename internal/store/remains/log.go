package remains

import (
	"bytes"
	"encoding/binary"
	"hash/crc32"

	"github.com/cockroachdb/pebble/v2/batchrepr"
)

// A log is blocks of chunks, and a batch is one whole chunk, or a first, any middle ones and a last:
//
//	checksum (4) | length (2) | kind (1) | the log's number (4) | in the newer kinds, an offset (8) | data
//
// Pebble's own reader stops at the first bad chunk. This one goes on.
const (
	kindAt, numberAt                         = 6, 7
	olderKinds, olderHeader                  = 5, 11
	newerKinds, newerHeader                  = 9, 19
	wholeChunk, firstChunk, lastChunk, kinds = 0, 1, 3, 4
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// Log is what can be read of a write-ahead log.
type Log struct {
	Batches []Batch
	// Hole is the offset of the first unreadable bytes that have a sound chunk after them, or else -1.
	Hole int
}

// Batch is one commit, as Pebble encodes it.
type Batch []byte

// ReadLog takes the bytes of the log with the given number. A log's file is used again, so it may end in those of an older one.
func ReadLog(data []byte, number uint32) Log {
	log := Log{Hole: -1}
	var open Batch
	for at := 0; ; {
		c, found := nextChunk(data, at, number)
		if !found {
			return log
		}
		if c.start-at >= newerHeader { // Less is the padding of a block.
			if open = nil; log.Hole < 0 {
				log.Hole = at
			}
		}
		if c.kind == wholeChunk || c.kind == firstChunk {
			open = c.data
		} else if open != nil {
			open = append(open, c.data...)
		}
		if c.kind == wholeChunk || c.kind == lastChunk {
			if len(open) >= batchrepr.HeaderLen {
				log.Batches = append(log.Batches, open)
			}
			open = nil
		}
		at = c.end
	}
}

type chunk struct {
	start, end, kind int
	data             []byte
}

// nextChunk returns the first sound chunk from an offset on.
func nextChunk(data []byte, from int, number uint32) (_ chunk, found bool) {
	signature := binary.LittleEndian.AppendUint32(nil, number)
	for start := from; start+olderHeader <= len(data); start++ {
		skip := bytes.Index(data[start+numberAt:], signature)
		if start += skip; skip < 0 {
			break
		}
		kind, header := int(data[start+kindAt])-olderKinds, olderHeader
		if kind >= newerKinds-olderKinds {
			kind, header = kind-kinds, newerHeader
		}
		end := start + header + int(binary.LittleEndian.Uint16(data[start+4:]))
		if kind < 0 || kind >= kinds || end > len(data) {
			continue
		}
		const mask = 0xa282ead8
		if sum := crc32.Checksum(data[start+kindAt:end], castagnoli); (sum>>15|sum<<17)+mask == binary.LittleEndian.Uint32(data[start:]) {
			return chunk{start, end, kind, data[start+header : end : end]}, true
		}
	}
	return chunk{}, false
}

// Writes visits the batch's writes in order.
func (b Batch) Writes(visit func(Write)) {
	reader := batchrepr.Read(b)
	for sequence := uint64(batchrepr.ReadSeqNum(b)); ; sequence++ {
		kind, key, value, more, _ := reader.Next() // The checksums have vouched for it.
		if !more {
			return
		}
		visit(Write{key, value, kind, sequence})
	}
}
