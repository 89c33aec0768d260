package membership

import (
	"testing"

	"github.com/clusq/clusq/internal/check"
	peerv1 "github.com/clusq/clusq/proto/clusq/peer/v1"
)

func TestGossipStaysWithTheReceiverThatLeadsToThePort(t *testing.T) {
	own := &peerv1.Member{
		Addresses: []string{"fast:1500", "spare:1414", "a:1414", "standby:1414"},
		Receivers: []*peerv1.Receiver{
			{Channel: "FAST.A", Addresses: []string{"fast:1500"}}, {Channel: "SPARE.A", Addresses: []string{"spare:1414"}}, {Channel: "TO.A", Addresses: []string{"a:1414", "standby:1414"}},
		},
	}
	for advertise, want := range map[string][]string{"a:1414": {"a:1414", "standby:1414"}, "10.0.0.1:1414": {"spare:1414"}, "a:9": own.GetAddresses()} {
		check.Equal(t, advertise, (&Membership{config: Config{Advertise: advertise}}).gossipAddresses(own), want)
	}
}
