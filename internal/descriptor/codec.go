package descriptor

import (
	"slices"

	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"

	peerv1 "github.com/clusq/clusq/proto/clusq/peer/v1"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

// These spare the copies of a body that the generated code would make.

// DecodeMessage leaves the body in data, so that neither may be changed.
func DecodeMessage(data []byte, into *clusqv1.Message) (err error) {
	into.Body, err = decodeAround(data, fieldBody, into)
	return err
}

// DecodeEnvelope leaves the message in data, so that neither may be changed.
func DecodeEnvelope(data []byte, into *peerv1.Envelope) (err error) {
	into.Message, err = decodeAround(data, fieldEnveloped, into)
	return err
}

// decodeAround decodes all but one field of bytes, and returns that.
func decodeAround(data []byte, spared protowire.Number, into proto.Message) (content []byte, err error) {
	before, after := data, data[:0]
	for rest := data; len(rest) > 0; {
		field, kind, n := protowire.ConsumeField(rest)
		if n < 0 {
			return nil, protowire.ParseError(n)
		}
		if field == spared && kind == protowire.BytesType {
			_, _, tag := protowire.ConsumeTag(rest)
			content, _ = protowire.ConsumeBytes(rest[tag:])
			before, after = data[:len(data)-len(rest)], rest[n:]
		}
		rest = rest[n:]
	}
	if err = proto.Unmarshal(before, into); err == nil {
		err = proto.UnmarshalOptions{Merge: true}.Unmarshal(after, into)
	}
	return slices.Clip(content), err
}

// Wrap encodes a message inside an envelope that has none.
func Wrap(envelope *peerv1.Envelope, message *clusqv1.Message) ([]byte, error) {
	size, sized := proto.Size(message), proto.MarshalOptions{UseCachedSize: true}
	data, err := sized.MarshalAppend(make([]byte, 0, proto.Size(envelope)+protowire.SizeTag(fieldEnveloped)+protowire.SizeBytes(size)), envelope)
	if err != nil {
		return nil, err
	}
	return sized.MarshalAppend(protowire.AppendVarint(protowire.AppendTag(data, fieldEnveloped, protowire.BytesType), uint64(size)), message)
}
