package group

import (
	"encoding/hex"
	"flag"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/hashicorp/raft"
	"google.golang.org/protobuf/proto"

	"github.com/clusq/clusq/internal/check"
	"github.com/clusq/clusq/internal/diskv1"
)

var harms = flag.Int("harms", 600, "how many flipped bits each of raft's files is tried with")

const (
	serverID = "R_1#NONCE"
	// keptSnapshot is the one in usedFolder, as data format 4 has it.
	keptSnapshot = "081410021a3481a7536572766572739183a741646472657373a9525f31234e4f4e4345a24944a9525f31234e4f4e4345a853756666726167650020012a1108141a0d0a09525f31234e4f4e43451001d5419cce"
)

func usedFolder(t *testing.T) (dir string) {
	dir, fatal := filepath.Join(t.TempDir(), "raft", "43"), func(err error) { t.Fatal(err) }
	check.OK(t, folder{vfs.Default, dir}.createLog(serverID, fatal))
	check.OK(t, folder{vfs.Default, dir}.writeSeat(&diskv1.Seat{ServerId: serverID}))
	log := check.Must(openBolt(filepath.Join(dir, "NONCE"), false, fatal))(t)
	for index := range uint64(60) {
		check.OK(t, log.StoreLog(&raft.Log{Index: index + 1, Term: 2, Data: []byte(strings.Repeat("entry", int(index)))}))
	}
	check.OK(t, log.DeleteRange(1, 10))
	check.OK(t, log.SetUint64([]byte("CurrentTerm"), 2))
	check.OK(t, log.SetUint64(keyApplied, 40))
	check.OK(t, log.Close())

	servers := raft.Configuration{Servers: []raft.Server{{ID: serverID, Address: serverID}}}
	sink := check.Must(check.Must(openSnapshots(vfs.Default, filepath.Join(dir, "NONCE"), fatal))(t).Create(raft.SnapshotVersionMax, 20, 2, servers, 1, nil))(t)
	check.OK(t, snapshot{&diskv1.RaftState{Index: 20, Servers: map[string]bool{serverID: true}}}.Persist(sink))
	return dir
}

// contents is all that raft would be given.
func contents(t *testing.T, dir string) string {
	home := filepath.Join(dir, "NONCE")
	log := check.Must(openBolt(home, true, func(err error) { t.Fatal(err) }))(t)
	var text strings.Builder
	check.OK(t, log.each(0, func(e *raft.Log) { fmt.Fprintln(&text, e.Index, e.Term, e.Type, string(e.Data)) }))
	fmt.Fprintln(&text, check.Must(log.GetUint64([]byte("CurrentTerm")))(t), check.Must(log.GetUint64(keyApplied))(t), log.Close())
	snapshots := check.Must(openSnapshots(vfs.Default, home, func(err error) { t.Fatal(err) }))(t)
	meta, source, err := snapshots.Open(check.Must(snapshots.List())(t)[0].ID)
	check.OK(t, err)
	fmt.Fprintln(&text, meta.Index, meta.Term, meta.Configuration, string(check.Must(io.ReadAll(source))(t)), source.Close())
	fmt.Fprintln(&text, string(check.Must(proto.Marshal(check.Must(readSeat(dir))(t)))(t)))
	return text.String()
}

// A kept data folder is too young to have a snapshot, so the format of that file is held here.
func TestASnapshotOfAnEarlierVersionIsRead(t *testing.T) {
	home := t.TempDir()
	check.OK(t, os.WriteFile(filepath.Join(home, snapshotFile), check.Must(hex.DecodeString(keptSnapshot))(t), 0o600))
	kept := check.Must(openSnapshots(vfs.Default, home, func(err error) { t.Fatal(err) }))(t)
	meta, source, err := kept.Open(check.Must(kept.List())(t)[0].ID)
	check.OK(t, err)
	check.Equal(t, "its description", fmt.Sprint(meta.Index, meta.Term, meta.ConfigurationIndex, meta.Configuration), "20 2 1 {[{Voter R_1#NONCE R_1#NONCE}]}")
	var state diskv1.RaftState
	check.OK(t, proto.Unmarshal(check.Must(io.ReadAll(source))(t), &state))
	check.Equal(t, "its state", fmt.Sprint(state.GetIndex(), state.GetServers()), "20 map[R_1#NONCE:true]")
}

func TestDamageIsNamedOrChangesNothing(t *testing.T) {
	dir, random := usedFolder(t), rand.New(rand.NewPCG(1, 0))
	check.OK(t, Verify(dir))
	want := contents(t, dir)
	for _, pattern := range []string{"seat", "*/raft.db", "*/snapshot"} {
		path := check.Must(filepath.Glob(filepath.Join(dir, pattern)))(t)[0]
		sound := check.Must(os.ReadFile(path))(t)
		file := check.Must(os.OpenFile(path, os.O_WRONLY, 0))(t)
		judge := func(harm string) {
			if err := Verify(dir); err != nil {
				check.Fails(t, err, path)
			} else {
				check.Equal(t, fmt.Sprint("what passes for sound, with ", path, " ", harm), contents(t, dir), want)
			}
		}
		for range min(*harms, 8*len(sound)) {
			at := random.IntN(len(sound))
			if page := os.Getpagesize(); random.IntN(2) == 0 {
				at = at/page*page + at%100 // Where a page's structure is.
			}
			check.Must(file.WriteAt([]byte{sound[at] ^ 1<<random.IntN(8)}, int64(at)))(t)
			judge(fmt.Sprint("flipped at ", at))
			check.Must(file.WriteAt(sound[at:at+1], int64(at)))(t)
		}
		for _, sixteenths := range slices.Backward([]int{0, 1, 2, 4, 8, 15}) {
			check.OK(t, file.Truncate(int64(len(sound)*sixteenths/16)))
			judge("cut short")
		}
		check.OK(t, file.Close())
		check.OK(t, os.Remove(path))
		check.Fails(t, Verify(dir), path)
		check.OK(t, os.WriteFile(path, sound, 0o600))
	}
}
