package channel

import (
	"bytes"
	"compress/flate"
	"errors"
	"fmt"
	"io"

	"github.com/klauspost/compress/s2"
	"google.golang.org/protobuf/proto"

	peerv1 "github.com/clusq/clusq/proto/clusq/peer/v1"
	"github.com/clusq/clusq/transport"
)

// packer compresses the frames of one connection. The ZLIB settings are DEFLATE; the others are S2, an LZ77 code like LZ4.
type packer struct {
	compression peerv1.Compression
	deflater    *flate.Writer
}

func newPacker(terms *peerv1.Terms) *packer {
	p := &packer{}
	if agreed := terms.GetCompressions(); len(agreed) > 0 {
		p.compression = agreed[0]
	}
	return p
}

func (p *packer) deflates() bool {
	return p.compression == peerv1.Compression_COMPRESSION_ZLIBFAST || p.compression == peerv1.Compression_COMPRESSION_ZLIBHIGH
}

// pack leaves alone what does not shrink.
func (p *packer) pack(batches []*peerv1.Batch) (*peerv1.TransferRequest, error) {
	plain := &peerv1.Batches{Batches: batches}
	if p.compression != peerv1.Compression_COMPRESSION_UNSPECIFIED {
		encoded, err := proto.Marshal(plain)
		if err != nil {
			return nil, err
		}
		if packed := p.compress(encoded); len(packed) < len(encoded) {
			return &peerv1.TransferRequest{Kind: &peerv1.TransferRequest_Packed{Packed: &peerv1.Packed{Data: packed}}}, nil
		}
	}
	return &peerv1.TransferRequest{Kind: &peerv1.TransferRequest_Batches{Batches: plain}}, nil
}

func (p *packer) compress(data []byte) []byte {
	if p.compression == peerv1.Compression_COMPRESSION_LZ4HIGH {
		return s2.EncodeBetter(nil, data)
	}
	if !p.deflates() {
		return s2.Encode(nil, data)
	}
	// With a valid level, and writing to memory, none of these calls fails.
	if p.deflater == nil {
		level := flate.BestSpeed
		if p.compression == peerv1.Compression_COMPRESSION_ZLIBHIGH {
			level = flate.BestCompression
		}
		p.deflater, _ = flate.NewWriter(nil, level)
	}
	var out bytes.Buffer
	p.deflater.Reset(&out)
	_, _ = p.deflater.Write(data)
	_ = p.deflater.Close()
	return out.Bytes()
}

var errTooLong = errors.New("it is longer than any frame may be")

// unpack returns nil for a frame without batches.
func (p *packer) unpack(frame *peerv1.TransferRequest) ([]*peerv1.Batch, error) {
	if frame.GetPacked() == nil {
		return frame.GetBatches().GetBatches(), nil
	}
	var batches peerv1.Batches
	encoded, err := p.expand(frame.GetPacked().GetData())
	if err == nil {
		err = proto.Unmarshal(encoded, &batches)
	}
	if err != nil {
		return nil, fmt.Errorf("a compressed frame cannot be read: %w", err)
	}
	return batches.GetBatches(), nil
}

func (p *packer) expand(data []byte) ([]byte, error) {
	if p.deflates() {
		expanded, err := io.ReadAll(io.LimitReader(flate.NewReader(bytes.NewReader(data)), transport.MaxFrameBytes+1))
		if len(expanded) > transport.MaxFrameBytes {
			return nil, errTooLong
		}
		return expanded, err
	}
	if length, _ := s2.DecodedLen(data); length > transport.MaxFrameBytes { // Decode reports any other fault.
		return nil, errTooLong
	}
	return s2.Decode(nil, data)
}
