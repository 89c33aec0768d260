package descriptor

import (
	"testing"

	"google.golang.org/protobuf/proto"

	"github.com/clusq/clusq/internal/check"
	peerv1 "github.com/clusq/clusq/proto/clusq/peer/v1"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

func FuzzTheSummaryAgreesWithTheGeneratedCode(f *testing.F) {
	f.Add(check.Must(proto.Marshal(&clusqv1.Message{Id: []byte("i"), GroupId: []byte("g"), ReplyToQueue: "Q", PutUnixNanos: 5, Unbound: true}))(f))
	f.Add([]byte("\x22\x01g\x20\x01")) // The group id, and then a number under its field.
	f.Fuzz(func(t *testing.T, data []byte) {
		summary, inner := Read(data), Unwrap(data)
		if m := new(clusqv1.Message); proto.Unmarshal(data, m) == nil {
			check.Equal(t, "ids", []string{string(summary.ID), string(summary.Correlation), string(summary.Group)}, []string{string(m.GetId()), string(m.GetCorrelationId()), string(m.GetGroupId())})
			check.Equal(t, "put time", summary.Put, m.GetPutUnixNanos())
		}
		if e := new(peerv1.Envelope); proto.Unmarshal(data, e) == nil {
			check.Equal(t, "the message within", inner, e.GetMessage())
		}
	})
}
