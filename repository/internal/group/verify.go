package group

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/hashicorp/raft"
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
	if seat.GetServerId() == "" {
		return nil
	}
	home := homeOf(dir, seat.GetServerId())
	snapshot, err := readSnapshot(home)
	if err != nil {
		return err
	}
	covered := snapshot.GetIndex()
	log, err := verifyLog(home, seat.GetServerId())
	switch {
	case err != nil:
		return inFile(filepath.Join(home, logFile), err)
	case log.first > covered+1:
		return fmt.Errorf("%s: the log starts at entry %d, and no snapshot covers what came before", filepath.Join(home, snapshotFile), log.first)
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
