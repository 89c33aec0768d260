package group

import (
	"bytes"
	"io"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/hashicorp/raft"

	"github.com/clusq/clusq/internal/check"
	"github.com/clusq/clusq/internal/diskv1"
	peerv1 "github.com/clusq/clusq/proto/clusq/peer/v1"
)

func TestALogThatAnInstalledSnapshotHasPassedIsDropped(t *testing.T) {
	dir, fatal := usedFolder(t), func(err error) { t.Fatal(err) }
	home := homeOf(dir, serverID)
	kept := check.Must(openSnapshots(vfs.Default, home, fatal))(t)
	install := func(index uint64) error {
		return snapshot{&diskv1.RaftState{Index: index}}.Persist(check.Must(kept.Create(raft.SnapshotVersionMax, index, 3, raft.Configuration{}, 1, nil))(t))
	}
	check.OK(t, install(100))
	check.Fails(t, install(50), "older")

	s := &server{fsm: &fsm{machine: idleMachine{}, reconfigured: func() {}}, log: check.Must(openBolt(home, false, fatal))(t)}
	check.OK(t, s.restore(kept))
	check.OK(t, s.log.StoreLog(&raft.Log{Index: 101, Term: 3}))
	check.OK(t, s.log.Close())
	check.OK(t, Verify(dir))
}

type idleMachine struct{ Machine }

func (idleMachine) Replace(*peerv1.Contents) {}

func (idleMachine) Apply(*peerv1.Command) *peerv1.Verdict { return nil }

// follower is real raft on our files, with the test as its leader.
type follower struct {
	*server
	t      *testing.T
	leader *raft.InmemTransport
}

const leadersTerm = 3

var fromLeader = raft.RPCHeader{ProtocolVersion: raft.ProtocolVersionMax, ID: []byte("L"), Addr: []byte("L")}

func startFollower(t *testing.T, dir string) follower {
	home, fatal := homeOf(dir, serverID), func(err error) { t.Error(err) }
	f := follower{t: t, server: &server{fsm: &fsm{machine: idleMachine{}, reconfigured: func() {}}, log: check.Must(openBolt(home, false, fatal))(t)}}
	f.log.snapshots = check.Must(openSnapshots(vfs.Default, home, fatal))(t)
	_, own := raft.NewInmemTransport(serverID)
	_, f.leader = raft.NewInmemTransportWithTimeout("L", check.Patience)
	f.leader.Connect(serverID, own)
	settings := raft.DefaultConfig()
	settings.LocalID, settings.LogOutput, settings.HeartbeatTimeout, settings.ElectionTimeout = serverID, io.Discard, time.Hour, time.Hour
	check.OK(t, f.startRaft(settings, own, false))
	return f
}

func (f follower) end() {
	check.OK(f.t, f.raft.Shutdown().Error())
	check.OK(f.t, f.log.Close())
}

func (f follower) install(index uint64) {
	var response raft.InstallSnapshotResponse
	check.OK(f.t, f.leader.InstallSnapshot(serverID, serverID, &raft.InstallSnapshotRequest{
		RPCHeader: fromLeader, SnapshotVersion: raft.SnapshotVersionMax, Term: leadersTerm, LastLogIndex: index, LastLogTerm: leadersTerm, Configuration: raft.EncodeConfiguration(raft.Configuration{}),
	}, &response, bytes.NewReader(nil)))
	check.Equal(f.t, "the snapshot is installed", response.Success, true)
}

func (f follower) takesEntryAfter(index uint64) bool {
	var response raft.AppendEntriesResponse
	check.OK(f.t, f.leader.AppendEntries(serverID, serverID, &raft.AppendEntriesRequest{
		RPCHeader: fromLeader, Term: leadersTerm, PrevLogEntry: index, PrevLogTerm: leadersTerm, Entries: []*raft.Log{{Index: index + 1, Term: leadersTerm, Type: raft.LogNoop}},
	}, &response))
	return response.Success
}

func TestTheEntriesAfterASnapshotMayComeTwice(t *testing.T) {
	f := startFollower(t, usedFolder(t))
	defer f.end()
	f.install(100)
	check.Equal(t, "taken, and taken again", []bool{f.takesEntryAfter(100), f.takesEntryAfter(100)}, []bool{true, true})
	check.Equal(t, "it must start again", f.log.overcut.Load(), false)
}

func TestASnapshotThatCutsALongerLogAsksForANewStart(t *testing.T) {
	dir := usedFolder(t)
	f := startFollower(t, dir)
	f.install(50)
	check.Equal(t, "it takes an entry, and must start again", []bool{f.takesEntryAfter(50), f.log.overcut.Load()}, []bool{false, true})
	f.end()
	f = startFollower(t, dir)
	defer f.end()
	check.Equal(t, "it takes an entry after that", f.takesEntryAfter(50), true)
}
