package protocol

import (
	"slices"

	peerv1 "github.com/clusq/clusq/proto/clusq/peer/v1"
)

// Version is the highest version of the protocol that we know.
const Version = 1

// Agree settles the terms of a connection. With no compression in common there is none.
func Agree(sender, receiver *peerv1.Terms) *peerv1.Terms {
	agreed := &peerv1.Terms{
		BatchMessages: max(1, min(sender.GetBatchMessages(), receiver.GetBatchMessages())),
		MaxBodyBytes:  min(sender.GetMaxBodyBytes()-1, receiver.GetMaxBodyBytes()-1) + 1, // 0, for no limit, wraps to the highest.
		Fast:          sender.GetFast() && receiver.GetFast(),
	}
	if sender.GetHeartbeatSeconds() > 0 && receiver.GetHeartbeatSeconds() > 0 {
		agreed.HeartbeatSeconds = max(sender.GetHeartbeatSeconds(), receiver.GetHeartbeatSeconds())
	}
	for _, compression := range sender.GetCompressions() {
		if slices.Contains(receiver.GetCompressions(), compression) {
			agreed.Compressions = []peerv1.Compression{compression}
			break
		}
	}
	return agreed
}
