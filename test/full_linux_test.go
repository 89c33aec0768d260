package test

import (
	"bytes"
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"syscall"
	"testing"

	"github.com/clusq/clusq/client"
	"github.com/clusq/clusq/internal/check"
)

const noSpace = client.Reason(2056)

// onSmallDisk gives a queue manager a real file system of its own, in the mount namespace of a process that lasts as long as the test.
func (s server) onSmallDisk(size string) (inside string) {
	unshare := []string{"--user", "--map-root-user", "--mount", "sh", "-c", `mount -t tmpfs -o size=$0 tmpfs "$1" && exec cat`, size, s.Data()}
	check.OK(s.t, os.Mkdir(s.Data(), 0o700))
	holder := exec.CommandContext(s.t.Context(), "unshare", unshare...)
	in, out := check.Must(holder.StdinPipe())(s.t), check.Must(holder.StdoutPipe())(s.t)
	if holder.Start() != nil {
		s.t.Skip("this needs unshare")
	}
	s.t.Cleanup(func() { _ = holder.Wait() })
	_, _ = in.Write([]byte{0})
	if _, err := out.Read(make([]byte, 1)); err != nil {
		s.t.Skip("this needs a user namespace in which to mount a tmpfs")
	}
	outside := s.Dir
	s.t.Cleanup(func() { s.Dir = outside }) // The log is read after the holder has gone.
	s.Dir = filepath.Join("/proc", strconv.Itoa(holder.Process.Pid), "root", s.Dir)
	return s.Data()
}

// noise cannot be compressed.
func noise(size int) []byte {
	body := make([]byte, size)
	_, _ = rand.Read(body)
	return body
}

// flood puts as fast as it can, until a put is refused for want of space, and counts the others.
func flood(t *testing.T, conn *client.Conn, bodyBytes, most int) (stored int) {
	writer := check.Must(conn.OpenWriter(t.Context(), "Q", client.WriterOptions{StopOnFailure: true}))(t)
	var puts []*client.Pending
	for number := range most {
		body := noise(bodyBytes)
		copy(body, fmt.Sprintf("%08d", number))
		puts = append(puts, check.Must(writer.PutAsync(t.Context(), client.Message{Body: body}))(t))
	}
	for _, put := range puts {
		_, err := put.Wait(t.Context())
		if errors.Is(err, noSpace) {
			break
		}
		check.OK(t, err)
		stored++
	}
	return stored
}

func expectFlood(t *testing.T, conn *client.Conn, count int) {
	reader, unit := check.Must(conn.OpenReader(t.Context(), "Q", client.ReaderOptions{}))(t), conn.Begin()
	for number := 0; number < count; check.OK(t, unit.Commit(t.Context())) {
		for _, m := range check.Must(reader.Get(t.Context(), unit, client.GetOptions{Max: min(500, count-number), Wait: check.Patience}))(t) {
			check.Equal(t, "message", string(m.Body[:8]), fmt.Sprintf("%08d", number))
			number++
		}
	}
	check.OK(t, reader.Close(t.Context()))
}

// putGives tries a put that is larger than any of a flood, and backs it out.
func putGives(t testing.TB, conn *client.Conn, want error) bool {
	unit := conn.Begin()
	_, err := unit.PutOne(t.Context(), client.Destination{Queue: "Q"}, client.Message{Body: bytes.Repeat([]byte("x"), 4<<20)})
	return unit.Backout(t.Context()) == nil && errors.Is(err, want)
}

func (s server) awaitRoom() {
	s.t.Helper()
	conn := s.dial()
	check.Eventually(s.t, "room for a put", func() bool { return putGives(s.t, conn, nil) }, true)
}

func TestAFillingDiskRefusesPutsAndStillDrains(t *testing.T) {
	t.Parallel()
	s := plan(t, "A")
	data := s.onSmallDisk("48m")
	s.start().mqsc("DEFINE QLOCAL(Q) MAXDEPTH(999999999)")
	for _, bodyBytes := range []int{4 << 10, 3 << 20} {
		most := 60 << 20 / bodyBytes
		stored := flood(t, s.dial(), bodyBytes, most)
		check.Equal(t, "some were stored, and some refused", 0 < stored && stored < most, true)
		s.Kill()
		expectFlood(t, s.start().dial(), stored)
		s.awaitRoom()
	}

	stored := flood(t, s.dial(), 4<<10, 500)
	other, conn := filepath.Join(data, "somebody else's"), s.dial()
	hog := check.Must(os.Create(other))(t)
	check.EventuallyContains(t, func() string { // The store gives back what it can, and that is taken too.
		var usage syscall.Statfs_t
		check.OK(t, syscall.Statfs(data, &usage))
		check.Must(hog.Write(make([]byte, max(0, int(usage.Bavail)*int(usage.Bsize)-3<<20))))(t)
		if !putGives(t, conn, noSpace) {
			return "the put was not refused"
		}
		return s.run("", "status").stdout
	}, "the disk is nearly full")
	check.OK(t, hog.Close())
	expectFlood(t, s.dial(), stored)
	check.OK(t, os.Remove(other))
	s.awaitRoom()
}

// Neither queue holds enough for its space to be asked for in the ordinary way, and the restart forgets what was got.
func TestAFullDiskGetsBackTheSpaceOfSmallQueues(t *testing.T) {
	t.Parallel()
	s := plan(t, "A")
	s.onSmallDisk("48m")
	s.start().mqsc("DEFINE QLOCAL(Q) MAXDEPTH(999999999)\nDEFINE QLOCAL(KEPT)")
	conn := s.dial()
	for range 15 {
		check.Must(conn.PutOne(t.Context(), client.Destination{Queue: "KEPT"}, client.Message{Body: noise(1 << 20)}))(t)
	}
	for _, restart := range []bool{false, true} {
		// A flood is refused by what is yet to be written too, so one that outruns the disk leaves room.
		conn, floods := s.dial(), []int(nil)
		check.Eventually(t, "a full disk", func() bool {
			floods = append(floods, flood(t, conn, 8<<10, 5000))
			return putGives(t, conn, noSpace)
		}, true)
		for _, stored := range floods {
			expectFlood(t, conn, stored)
		}
		if restart {
			s.Kill()
			s.start()
		}
		s.awaitRoom()
	}
}

func TestMessagesForAFullDiskWaitAtTheirSender(t *testing.T) {
	t.Parallel()
	host := plan(t, "HOST", "--cluster", "C", "--repository")
	host.onSmallDisk("48m")
	sender := plan(t, "SENDER", "--join", host.start().Listen).start()
	host.mqsc("DEFINE QLOCAL(Q) CLUSTER(C) MAXDEPTH(999999999)")
	const count = 10_000
	check.Equal(t, "messages stored", flood(t, sender.dial(), 8<<10, count), count)
	check.EventuallyContains(t, sender.Log, "nearly full")
	expectFlood(t, host.dial(), count)
}
