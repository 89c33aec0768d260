package channel

import (
	"bytes"
	"testing"

	"github.com/clusq/clusq/internal/check"
	peerv1 "github.com/clusq/clusq/proto/clusq/peer/v1"
	"github.com/clusq/clusq/transport"
)

func FuzzExpand(f *testing.F) {
	f.Add(bytes.Repeat([]byte("teapot"), 100))
	f.Add([]byte("\xff\xff\xff\xff\x0f"))
	packers := []*packer{{compression: peerv1.Compression_COMPRESSION_ZLIBFAST}, {compression: peerv1.Compression_COMPRESSION_LZ4FAST}}
	f.Fuzz(func(t *testing.T, data []byte) {
		for _, p := range packers {
			expanded, _ := p.expand(data)
			check.Equal(t, "within a frame", len(expanded) <= transport.MaxFrameBytes, true)
			check.Equal(t, "read back", check.Must(p.expand(p.compress(data)))(t), data)
		}
	})
}
