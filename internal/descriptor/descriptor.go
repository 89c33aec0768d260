// Package descriptor reads and writes encoded messages without copying their bodies.
package descriptor

import (
	"bytes"
	"crypto/rand"
	"encoding/binary"
	"math"
	"sync"
	"sync/atomic"
	"time"

	"google.golang.org/protobuf/encoding/protowire"

	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

// IDBytes is the length of every stored id.
const IDBytes = 24

// The numbers of the fields in clusq.v1.Message, and of the message in clusq.peer.v1.Envelope.
const (
	fieldBody        = 1
	fieldID          = 2
	fieldCorrelation = 3
	fieldGroup       = 4
	fieldLifetime    = 7
	fieldPutTime     = 11
	fieldReports     = 17
	fieldUnbound     = 24
	fieldEnveloped   = 7
)

var (
	idPrefix = sync.OnceValue(func() (prefix [16]byte) {
		_, _ = rand.Read(prefix[:]) // It never fails.
		return prefix
	})
	lastID atomic.Uint64
)

// NewID returns a message id that no process has made before.
func NewID() []byte {
	prefix := idPrefix()
	return binary.BigEndian.AppendUint64(append(make([]byte, 0, IDBytes), prefix[:]...), lastID.Add(1))
}

// Summary points into the bytes that it was read from.
type Summary struct {
	ID, Correlation, Group []byte
	// Expires is in Unix milliseconds; 0 is never.
	Expires int64
	// Put is in Unix nanoseconds.
	Put                   int64
	BodyBytes             int
	WantsReports, Unbound bool
}

// each stops at the first malformed field, which decoding reports. Like decoding, its callers pass over a field of the wrong wire type.
func each(data []byte, visit func(tag, number uint64, content []byte)) {
	for len(data) > 0 {
		field, kind, n := protowire.ConsumeTag(data)
		if n < 0 {
			return
		}
		data = data[n:]
		var (
			number  uint64
			content []byte
		)
		switch kind {
		case protowire.VarintType:
			number, n = protowire.ConsumeVarint(data)
		case protowire.BytesType:
			content, n = protowire.ConsumeBytes(data)
		default:
			n = protowire.ConsumeFieldValue(field, kind, data)
		}
		if n < 0 {
			return
		}
		visit(protowire.EncodeTag(field, kind), number, content)
		data = data[n:]
	}
}

func bytesTag(field protowire.Number) uint64 { return protowire.EncodeTag(field, protowire.BytesType) }
func numberTag(field protowire.Number) uint64 {
	return protowire.EncodeTag(field, protowire.VarintType)
}

// Read summarises an encoded clusq.v1.Message.
func Read(message []byte) (s Summary) {
	var lifetime int64
	each(message, func(tag, number uint64, content []byte) {
		switch tag {
		case bytesTag(fieldBody):
			s.BodyBytes = len(content)
		case bytesTag(fieldID):
			s.ID = content
		case bytesTag(fieldCorrelation):
			s.Correlation = content
		case bytesTag(fieldGroup):
			s.Group = content
		case numberTag(fieldLifetime):
			lifetime = int64(number)
		case numberTag(fieldPutTime):
			s.Put = int64(number)
		case numberTag(fieldUnbound):
			s.Unbound = number != 0
		case bytesTag(fieldReports):
			s.WantsReports = len(content) > 0
		}
	})
	if lifetime > 0 {
		s.Expires = max(1, time.Unix(0, s.Put).UnixMilli()+min(lifetime, math.MaxInt64/2))
	}
	return s
}

// Unwrap returns the encoded message in an encoded clusq.peer.v1.Envelope.
func Unwrap(envelope []byte) (message []byte) {
	each(envelope, func(tag, _ uint64, content []byte) {
		if tag == bytesTag(fieldEnveloped) {
			message = content
		}
	})
	return message
}

// Expired reports whether the message's lifetime is over.
func (s Summary) Expired(now time.Time) bool { return s.Expires != 0 && s.Expires <= now.UnixMilli() }

// Matches reports whether the message has each id that the selector gives. A nil selector gives none.
func (s Summary) Matches(selector *clusqv1.Selector) bool {
	has := func(own, wanted []byte) bool { return len(wanted) == 0 || bytes.Equal(own, wanted) }
	return has(s.ID, selector.GetMessageId()) && has(s.Correlation, selector.GetCorrelationId()) && has(s.Group, selector.GetGroupId())
}

// Pad brings ids to their stored length, so that equal ones compare equal. It reports false if one is too long.
func Pad(ids ...*[]byte) bool {
	for _, id := range ids {
		if len(*id) > IDBytes {
			return false
		}
		if len(*id) > 0 {
			*id = append(*id, make([]byte, IDBytes-len(*id))...)
		}
	}
	return true
}
