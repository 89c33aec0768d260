package ledger

import (
	"bytes"
	"encoding/binary"
	"math/rand/v2"
)

// A body says which message it is, and the rest of it follows from that:
//
//	stream (2 bytes) | number (4) | copy (1) | filler
const (
	copyAt      = 6
	headerBytes = 7
)

// ID names a message.
type ID struct {
	stream uint16
	number uint32
}

// Body is mostly a few hundred bytes, now and then 64 KiB, and seldom 1 MiB.
func (id ID) Body() []byte {
	random := rand.NewPCG(uint64(id.stream), uint64(id.number))
	words := random.Uint64() % 64
	switch rarity := random.Uint64(); {
	case rarity%20_000 == 0:
		words = 128 << 10
	case rarity%1000 == 0:
		words = 8 << 10
	}
	body := binary.BigEndian.AppendUint16(make([]byte, 0, headerBytes+8*words), id.stream)
	body = append(binary.BigEndian.AppendUint32(body, id.number), 0)
	for range words {
		body = binary.BigEndian.AppendUint64(body, random.Uint64())
	}
	return body
}

// Copy marks a body as one of the copies that a relay makes of it.
func Copy(body []byte, which int) []byte {
	body = bytes.Clone(body)
	if len(body) > copyAt {
		body[copyAt] = byte(which)
	}
	return body
}

func parse(body []byte) (id ID, which int, intact bool) {
	if len(body) < headerBytes {
		return id, 0, false
	}
	id = ID{binary.BigEndian.Uint16(body), binary.BigEndian.Uint32(body[2:])}
	return id, int(body[copyAt]), bytes.Equal(body[headerBytes:], id.Body()[headerBytes:])
}
