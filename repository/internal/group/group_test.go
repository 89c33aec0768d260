package group

import (
	"fmt"
	"strings"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/hashicorp/raft"

	"github.com/clusq/clusq/internal/check"
	peerv1 "github.com/clusq/clusq/proto/clusq/peer/v1"
)

func TestTheHigherGenerationStaysThenTheOlder(t *testing.T) {
	ranked := []*peerv1.Group{{Generation: 2, FoundedUnixNanos: 9}, {Generation: 1, FoundedUnixNanos: 1, Id: "z"}, {Generation: 1, FoundedUnixNanos: 2, Id: "a"}, {Generation: 1, FoundedUnixNanos: 2, Id: "b"}, nil}
	for i, a := range ranked {
		for j, b := range ranked {
			check.Equal(t, fmt.Sprint(a, " beats ", b), beats(a, b), i < j)
		}
	}
}

func TestTheLeaderSeatsServersByTheirOwnersRecords(t *testing.T) {
	// A#1 leads. A server id with a question mark does not vote, or has not caught up.
	for _, c := range []struct {
		what, servers, up, claims string
		move                      move
		subject                   string
	}{
		{"nothing to do", "A#1 B#1", "B#1", "A#1 B#1", stay, ""},
		{"a newcomer without a record", "A#1", "B#1", "A#1", stay, ""},
		{"a newcomer", "A#1", "B#1?", "A#1 B#1", add, "B#1"},
		{"one that lags", "A#1 B#1?", "B#1?", "A#1 B#1", stay, ""},
		{"one that has caught up", "A#1 B#1?", "B#1", "A#1 B#1", promote, "B#1"},
		{"one that is down", "A#1 B#1 C#1", "B#1", "A#1 B#1 C#1", stay, ""},
		{"one with a new log", "A#1 B#1 C#1", "B#1", "A#1 B#1 C#2", remove, "C#1"},
		{"its old seat, before the new one votes", "A#1 B#1 C#1 C#2?", "B#1 C#2", "A#1 B#1 C#2", remove, "C#1"},
		{"a newcomer, before a demotion", "A#1 B#1 C#1?", "B#1 C#1", "A#1 B# C#1", promote, "C#1"},
		{"a demotion that would cost quorum", "A#1 B#1 C#1", "B#1", "A#1 B# C#1", blocked, "B#1"},
		{"the leader's demotion", "A#1 B#1", "B#1", "A# B#1", remove, "A#1"},
		{"the last voter's demotion", "A#1", "", "A#", blocked, "A#1"},
		{"the leader's record from an earlier group", "A#1 B#1", "B#1", "A#0 B#1", stay, ""},
	} {
		s := seating{leader: "A#1", up: map[string]*peerv1.Peer{}, caughtUp: 10, claim: func(qmid string) (string, bool) {
			for claim := range strings.FieldsSeq(c.claims) {
				if OwnerOf(claim) == qmid {
					return strings.Repeat(claim, len(nonceOf(claim))), true
				}
			}
			return "", false
		}}
		for server := range strings.FieldsSeq(c.servers) {
			id, nonvoter := strings.CutSuffix(server, "?")
			s.servers = append(s.servers, raft.Server{ID: raft.ServerID(id), Suffrage: map[bool]raft.ServerSuffrage{true: raft.Nonvoter}[nonvoter]})
		}
		for server := range strings.FieldsSeq(c.up) {
			id, lags := strings.CutSuffix(server, "?")
			s.up[id] = &peerv1.Peer{Applied: map[bool]uint64{false: 10}[lags]}
		}
		move, subject := s.plan()
		check.Equal(t, c.what, fmt.Sprint(move, subject), fmt.Sprint(c.move, c.subject))
	}
}

func TestTheLogNoticesDamageAndAnotherOwner(t *testing.T) {
	dir, fatal := t.TempDir(), func(err error) { t.Error(err) }
	check.OK(t, folder{vfs.Default, dir}.createLog("A#one", fatal))
	log := check.Must(openBolt(dir+"/one", false, fatal))(t)
	check.OK(t, log.StoreLog(&raft.Log{Index: 1, Term: 1, Data: []byte("record")}))
	var entry raft.Log
	check.OK(t, log.BoltStore.GetLog(1, &entry))
	entry.Data[0] ^= 1
	check.OK(t, log.BoltStore.StoreLog(&entry))
	check.OK(t, log.Close())

	_, err := verifyLog(dir+"/one", "A#one")
	check.Fails(t, err, "entry 1", "checksum")
	_, err = verifyLog(dir+"/one", "A#two")
	check.Fails(t, err, "not this server's")
}
