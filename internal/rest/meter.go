package rest

import (
	"io"
	"sync/atomic"

	"github.com/clusq/clusq/internal/reason"
)

// maxArrivingBytes bounds the bodies of all the puts under way. It is above the largest MAXMSGL.
const maxArrivingBytes = 256 << 20

var errCrowded = reason.Errorf(reason.ResourceProblem, "the puts under way hold %d bytes, the most allowed; try again, or send fewer at once", maxArrivingBytes)

// meter adds one body to the total as it arrives, since its length may not be known before.
type meter struct {
	body  io.Reader
	total *atomic.Int64
	own   int64
}

func (m *meter) Read(buffer []byte) (int, error) {
	size, err := m.body.Read(buffer)
	m.own += int64(size)
	if m.total.Add(int64(size)) > maxArrivingBytes {
		m.release() // At once, so that the others can finish.
		return size, errCrowded
	}
	return size, err
}

func (m *meter) release() {
	m.total.Add(-m.own)
	m.own = 0
}
