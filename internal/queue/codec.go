package queue

import (
	"fmt"

	"google.golang.org/protobuf/proto"

	"github.com/clusq/clusq/internal/descriptor"
	"github.com/clusq/clusq/internal/store"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

// Decode reads a stored message, whose body stays in data, and stops the process if it is damaged.
func Decode(s *store.Store, data []byte) *clusqv1.Message {
	var message clusqv1.Message
	if err := descriptor.DecodeMessage(data, &message); err != nil {
		s.Damaged(fmt.Errorf("a message cannot be decoded: %w", err))
	}
	return &message
}

// Encode is for what has been decoded, or made here, and so cannot fail.
func Encode(message proto.Message) []byte {
	encoded, err := proto.Marshal(message)
	if err != nil {
		panic(fmt.Sprintf("a valid message cannot be encoded: %v", err))
	}
	return encoded
}
