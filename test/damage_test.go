package test

import (
	"bytes"
	"crypto/rand"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/clusq/clusq/internal/check"
)

// markedBodies do not compress, so that a test can find each in the files.
func markedBodies(prefix string, count int) []string {
	bodies := check.Numbered(prefix, count)
	for i := range bodies {
		bodies[i] += rand.Text() + rand.Text() + rand.Text()
	}
	return bodies
}

func (s server) putLines(queue string, bodies []string, flags ...string) {
	s.t.Helper()
	s.run(strings.Join(bodies, "\n"), append([]string{"put", queue}, flags...)...).succeeded(s.t)
}

func (s server) stop() { check.Equal(s.t, "exit status", s.Signal(syscall.SIGTERM), 0) }

// flipIn flips a bit of some text, in the one file that matches pattern and has it.
func (s server) flipIn(pattern, text string) (path string) {
	s.t.Helper()
	for _, path := range check.Must(filepath.Glob(filepath.Join(s.Data(), pattern)))(s.t) {
		data := check.Must(os.ReadFile(path))(s.t)
		if at := bytes.LastIndex(data, []byte(text)); at >= 0 {
			data[at+len(text)-1] ^= 1
			check.OK(s.t, os.WriteFile(path, data, 0o600))
			return path
		}
	}
	s.t.Fatalf("no file %s has %q", pattern, text)
	return ""
}

// salvage puts the new folder in the place of the old.
func (s server) salvage(status int) string {
	s.t.Helper()
	r := clusq(s.t, "", "salvage", s.Data(), "--to", s.Data()+".new")
	check.Equal(s.t, "exit status after "+r.stdout+r.stderr, r.status, status)
	check.OK(s.t, os.RemoveAll(s.Data()))
	check.OK(s.t, os.Rename(s.Data()+".new", s.Data()))
	check.Contains(s.t, clusq(s.t, "", "verify", "--data", s.Data()).succeeded(s.t), "is sound")
	return r.stdout
}

func (s server) verifyNames(path string) {
	s.t.Helper()
	r := clusq(s.t, "", "verify", s.Data())
	r.failed(s.t, 1, "is damaged")
	check.Contains(s.t, r.stdout, "Damaged: "+path)
}

func TestADamagedTableStopsTheProcessAndIsSalvaged(t *testing.T) {
	t.Parallel()
	s, bodies := plan(t, "A").start(), markedBodies("m", 2000)
	s.mqsc("DEFINE QLOCAL(Q)")
	s.putLines("Q", bodies, "--correl-id", "wanted")
	clusq(t, "", "verify", s.Data()).failed(t, 1, "stop the queue manager first")
	s.stop()
	s.start().stop() // Now they are in a table.
	path := s.flipIn("store/*.sst", bodies[1000][20:40])
	s.verifyNames(path)

	s.start().run("", "get", "Q", "--browse").failed(t, 1)
	check.Equal(t, "exit status", s.Wait(), 1)
	check.Contains(t, s.Log(), path, "clusq salvage")

	clusq(t, "", "salvage", s.Data(), "--to", s.Data()+"/inside").failed(t, 1, "inside the damaged folder")
	report := s.salvage(2)
	kept := strings.Fields(s.start().run("", "get", "Q", "--correl-id", "wanted").succeeded(t))
	lost := len(bodies) - len(kept)
	check.Contains(t, report, path, "among messages", fmt.Sprintf("Kept %d of the 2000 messages on Q: %d lost", len(kept), lost))
	from := slices.IndexFunc(bodies, func(body string) bool { return !slices.Contains(kept, body) })
	check.Equal(t, "one block, with the damaged message, is lost", lost < 50 && from <= 1000 && 1000 < from+lost, true)
	check.Equal(t, "messages", kept, slices.Delete(bodies, from, from+lost))
}

func TestASenderWithADamagedLogIsSalvagedAndRepeatsNothing(t *testing.T) {
	t.Parallel()
	host, sender := pair(t)
	delivered, waiting := markedBodies("d", 5), markedBodies("w", 5)
	sender.putLines("Q", delivered)
	check.Equal(t, "messages", strings.Fields(host.run("", "get", "Q", "--count", "5", "--wait", "40s").succeeded(t)), delivered)
	host.stop()
	for _, body := range waiting {
		sender.putLines("Q", []string{body})
	}
	sender.Kill()
	path := sender.flipIn("store/*.log", waiting[2][20:40])
	sender.verifyNames(path)
	check.Fails(t, sender.Start(t.Context()), "the store is damaged", path, "clusq salvage")

	check.Contains(t, sender.salvage(2), path, "Kept 4 of the 5 messages on their way to Q@HOST: 1 lost")
	host.start()
	sender.start().putLines("Q", []string{"last"})
	check.Equal(t, "messages", strings.Fields(host.run("", "get", "Q", "--count", "5", "--wait", "40s").succeeded(t)), append(slices.Delete(waiting, 2, 3), "last"))
}

func TestADamagedIdentityOrRaftLogIsNamed(t *testing.T) {
	t.Parallel()
	s := plan(t, "A", "--cluster", "C", "--repository").start()
	s.mqsc("DEFINE QLOCAL(Q) CLUSTER(C) DESCR('to be flipped')")
	s.putLines("Q", []string{"kept"})
	s.stop()
	check.Contains(t, clusq(t, "", "verify", s.Data()).succeeded(t), "is sound")

	raft := check.Must(filepath.Glob(filepath.Join(s.Data(), "raft/*/*/raft.db")))(t)[0]
	check.OK(t, os.Truncate(raft, 9000))
	s.verifyNames(raft)
	s.start().stop()
	check.Contains(t, s.Log(), "files are damaged", raft)

	s.verifyNames(s.flipIn("clusq.json", `"qmid":"A_2`))
	check.Fails(t, s.Start(t.Context()), "clusq.json is damaged")
	check.Contains(t, s.salvage(0), "Kept 1 message on Q.")
	check.Equal(t, "messages", s.start().run("", "get", "Q").succeeded(t), "kept\n")

	clusq(t, "", "verify", t.TempDir()).failed(t, 1, "is not a data folder")
	s.stop()
	clusq(t, "", "salvage", s.Data(), "--to", s.Data()).failed(t, 1, "is not an empty folder")
}

func TestAnArgumentAndAFlagThatDisagreeAreRefused(t *testing.T) {
	t.Parallel()
	clusq(t, "", "verify", "one", "--data", "another").failed(t, 1, `--data is "another"`)
	clusq(t, "", "leave", "ONE", "--cluster", "ANOTHER", "--server", plan(t, "QM").Listen).failed(t, 1, `--cluster is "ANOTHER"`)
}
