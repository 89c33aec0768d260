package descriptor

import (
	"testing"

	"google.golang.org/protobuf/proto"

	"github.com/clusq/clusq/internal/check"
	peerv1 "github.com/clusq/clusq/proto/clusq/peer/v1"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

func FuzzTheCodecAgreesWithTheGeneratedCode(f *testing.F) {
	whole := check.Must(proto.Marshal(&clusqv1.Message{Body: []byte("body"), Id: NewID(), Format: "MQSTR", Priority: new(uint32(0))}))(f)
	for _, seed := range []string{"", string(whole), string(whole[:len(whole)-1]), string(whole) + "\x0a\x01x", string(whole) + "\x0a\x00", "\x08\x01", "\x0a\x05ab"} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		var got, want clusqv1.Message
		err := proto.Unmarshal(data, &want)
		if check.Equal(t, "refused", DecodeMessage(data, &got) != nil, err != nil); err != nil {
			return
		}
		check.Equal(t, "the same message", proto.Equal(&got, &want), true)

		var envelope, generated peerv1.Envelope
		wrapped := check.Must(Wrap(&peerv1.Envelope{Queue: "Q", Hops: 3}, &want))(t)
		check.OK(t, proto.Unmarshal(wrapped, &generated))
		check.OK(t, DecodeEnvelope(wrapped, &envelope))
		check.OK(t, DecodeMessage(envelope.GetMessage(), &got))
		check.Equal(t, "the same after wrapping", proto.Equal(&envelope, &generated) && proto.Equal(&got, &want) && envelope.GetHops() == 3, true)
	})
}
