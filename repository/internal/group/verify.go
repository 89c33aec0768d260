package group

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"hash/crc64"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/hashicorp/raft"
	"google.golang.org/protobuf/proto"

	"github.com/clusq/clusq/internal/diskv1"
)

// AsideSuffix ends the name of a folder that has been found damaged.
const AsideSuffix = ".damaged"

// Verify reads all of a group's folder, changes nothing, and names the first file that is damaged.
func Verify(dir string) error {
	seat, err := readSeat(dir)
	if errors.Is(err, fs.ErrNotExist) {
		if entries, _ := os.ReadDir(dir); !slices.ContainsFunc(entries, fs.DirEntry.IsDir) {
			return nil
		}
	}
	if err != nil {
		return inFile(filepath.Join(dir, seatFile), err)
	}
	home := filepath.Join(dir, nonceOf(seat.GetServerId()))
	snapshots := filepath.Join(home, "snapshots")
	covered, err := verifySnapshot(snapshots)
	if err != nil {
		return err
	}
	log, err := verifyLog(home, seat.GetServerId())
	switch {
	case err != nil:
		return inFile(filepath.Join(home, logFile), err)
	case log.first > covered+1:
		return fmt.Errorf("%s: the log starts at entry %d, and no snapshot covers what came before", snapshots, log.first)
	case log.applied > max(log.last, covered):
		return fmt.Errorf("%s: entry %d had been committed, and neither the log nor a snapshot has it", home, log.applied)
	}
	return nil
}

func inFile(path string, err error) error {
	if failure, named := errors.AsType[*fs.PathError](err); named && failure.Path == path {
		return err
	}
	return fmt.Errorf("%s: %w", path, err)
}

type logExtent struct{ first, last, applied uint64 }

func verifyLog(home, serverID string) (extent logExtent, err error) {
	data, err := os.ReadFile(filepath.Join(home, logFile))
	if err != nil {
		return extent, err
	}
	var (
		buckets []string
		owner   []byte
	)
	err = walkBolt(data, func(bucket string, key, value []byte) (err error) {
		switch {
		case key == nil:
			buckets = append(buckets, bucket)
		case bucket == "logs":
			if len(key) != 8 || extent.last != 0 && binary.BigEndian.Uint64(key) != extent.last+1 {
				return fmt.Errorf("entry %d is missing", extent.last+1)
			}
			extent.last = binary.BigEndian.Uint64(key)
			if extent.first == 0 {
				extent.first = extent.last
			}
		default:
			value, err = unsealedUnder(key, value)
			if bytes.Equal(key, keyServerID) {
				owner = value
			} else if err == nil && bytes.Equal(key, keyApplied) {
				extent.applied = binary.BigEndian.Uint64(value)
			}
		}
		return err
	})
	if err == nil && (!slices.Equal(buckets, []string{"conf", "logs"}) || string(owner) != serverID) {
		err = errors.New("it is not this server's log")
	}
	if err != nil {
		return extent, err
	}
	log, err := openBolt(home, true, func(error) {})
	if err != nil {
		return extent, err
	}
	return extent, errors.Join(log.each(0, func(*raft.Log) {}), log.Close())
}

// verifySnapshot returns the last entry that the newest covers. Raft would pass over one whose description it cannot read.
func verifySnapshot(dir string) (covered uint64, err error) {
	entries, _ := os.ReadDir(dir) // There is none until raft has started.
	var newest struct {
		name        string
		term, index uint64
	}
	for _, entry := range entries {
		var term, index uint64
		if _, err := fmt.Sscanf(entry.Name(), "%d-%d-", &term, &index); err == nil && !strings.HasSuffix(entry.Name(), ".tmp") && index >= newest.index {
			newest.name, newest.term, newest.index = entry.Name(), term, index
		}
	}
	if newest.name == "" {
		return 0, nil
	}
	var (
		metaPath, statePath = filepath.Join(dir, newest.name, "meta.json"), filepath.Join(dir, newest.name, "state.bin")
		state               diskv1.RaftSnapshot
		meta                struct {
			raft.SnapshotMeta
			CRC []byte
		}
	)
	text, err := os.ReadFile(metaPath)
	if decoder := json.NewDecoder(bytes.NewReader(text)); err == nil {
		decoder.DisallowUnknownFields()
		err = decoder.Decode(&meta)
	}
	if err != nil {
		return 0, inFile(metaPath, err)
	}
	data, err := os.ReadFile(statePath)
	if err != nil {
		return 0, err
	}
	if sum := binary.BigEndian.AppendUint64(nil, crc64.Checksum(data, crc64.MakeTable(crc64.ECMA))); !bytes.Equal(sum, meta.CRC) || int64(len(data)) != meta.Size || proto.Unmarshal(data, &state) != nil {
		return 0, fmt.Errorf("%s: it does not match the checksum and size in %s", statePath, metaPath)
	}
	if meta.ID != newest.name || meta.Term != newest.term || meta.Index != newest.index || meta.Version != raft.SnapshotVersionMax || meta.ConfigurationIndex > meta.Index || !agrees(meta.SnapshotMeta, &state) {
		return 0, fmt.Errorf("%s: it does not describe its snapshot", metaPath)
	}
	return meta.Index, nil
}

// agrees compares the servers, which have no checksum in the description, with those in the state. That may be ahead, after a replay.
func agrees(meta raft.SnapshotMeta, state *diskv1.RaftSnapshot) bool {
	sameMoment := state.GetIndex() <= meta.Index
	for _, server := range meta.Configuration.Servers {
		votes, known := state.GetServers()[string(server.ID)]
		if string(server.Address) != string(server.ID) || server.Suffrage != raft.Voter && server.Suffrage != raft.Nonvoter || sameMoment && (!known || votes != (server.Suffrage == raft.Voter)) {
			return false
		}
	}
	return !sameMoment || len(meta.Configuration.Servers) == len(state.GetServers())
}
