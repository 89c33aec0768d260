package group

import (
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"maps"
	"sync"

	"github.com/hashicorp/raft"
	"google.golang.org/protobuf/proto"

	"github.com/clusq/clusq/internal/diskv1"
	"github.com/clusq/clusq/internal/wake"
	peerv1 "github.com/clusq/clusq/proto/clusq/peer/v1"
)

// fsm adapts a Machine to raft. It keeps its own index, because raft's runs ahead of it,
// and because at a restart it replays what it knows to be committed before raft does.
type fsm struct {
	machine      Machine
	reconfigured func()
	advanced     wake.Broadcast

	mu      sync.Mutex
	index   uint64
	digest  uint32          // Of every command applied.
	servers map[string]bool // Whether each votes. Replaced, never changed.
}

func (f *fsm) position() (index uint64, servers map[string]bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.index, f.servers
}

func (f *fsm) applied() uint64 {
	index, _ := f.position()
	return index
}

func (f *fsm) fingerprint() (index uint64, digest uint32) {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.index, f.digest
}

func (f *fsm) advance(index uint64, digest uint32, servers map[string]bool) {
	f.mu.Lock()
	f.index, f.digest = index, digest
	if servers != nil {
		f.servers = servers
	}
	f.mu.Unlock()
	f.advanced.Notify()
	if servers != nil {
		f.reconfigured()
	}
}

// commandOf gives an empty command for an entry that is none, and every machine refuses that alike.
func commandOf(entry *raft.Log) *peerv1.Command {
	command := &peerv1.Command{}
	if entry.Type != raft.LogCommand || proto.Unmarshal(entry.Data, command) != nil {
		return &peerv1.Command{}
	}
	return command
}

func (f *fsm) Apply(entry *raft.Log) any {
	applied, digest := f.fingerprint()
	if entry.Index <= applied {
		return nil
	}
	defer f.advance(entry.Index, crc32.Update(digest, crc32.IEEETable, entry.Data), nil)
	return f.machine.Apply(commandOf(entry))
}

func (f *fsm) StoreConfiguration(index uint64, configuration raft.Configuration) {
	applied, digest := f.fingerprint()
	if index <= applied {
		return
	}
	servers := map[string]bool{}
	for _, server := range configuration.Servers {
		servers[string(server.ID)] = server.Suffrage == raft.Voter
	}
	f.advance(index, digest, servers)
}

// replay lets a repository that restarts without quorum serve all that it had.
func (f *fsm) replay(log *checkedLog) error {
	committed, _ := log.GetUint64(keyApplied) // Without it, everything is provisional.
	return log.each(f.applied(), func(entry *raft.Log) {
		switch {
		case entry.Index > committed:
			if change := commandOf(entry).GetPublish(); change != nil {
				f.machine.Offer(change)
			}
		case entry.Type == raft.LogCommand:
			f.Apply(entry)
		case entry.Type == raft.LogConfiguration:
			f.StoreConfiguration(entry.Index, raft.DecodeConfiguration(entry.Data))
		}
	})
}

func (f *fsm) Snapshot() (raft.FSMSnapshot, error) {
	index, servers := f.position()
	_, digest := f.fingerprint()
	return snapshot{&diskv1.RaftState{Index: index, Digest: digest, Contents: f.machine.Committed(), Servers: servers}}, nil
}

func (f *fsm) Restore(source io.ReadCloser) error {
	var stored diskv1.RaftState
	data, err := io.ReadAll(source)
	if err = errors.Join(err, proto.Unmarshal(data, &stored)); err != nil {
		return fmt.Errorf("read a snapshot: %w", err)
	}
	f.machine.Replace(stored.GetContents())
	servers := map[string]bool{}
	maps.Copy(servers, stored.GetServers())
	f.advance(stored.GetIndex(), stored.GetDigest(), servers)
	return nil
}

type snapshot struct{ state *diskv1.RaftState }

func (s snapshot) Persist(sink raft.SnapshotSink) error {
	data, err := proto.Marshal(s.state)
	if err == nil {
		_, err = sink.Write(data)
	}
	if err != nil {
		return errors.Join(err, sink.Cancel())
	}
	return sink.Close()
}

func (snapshot) Release() {}
