// Package test drives the clusq binary from outside, as real processes.
package test

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/clusq/clusq/internal/check"
	"github.com/clusq/clusq/internal/child"

	// The test cache cannot see what the binary is built from, unless the tests import it.
	_ "github.com/clusq/clusq/internal/demo"
	_ "github.com/clusq/clusq/node"
)

var binary string

func TestMain(m *testing.M) {
	dir, err := os.MkdirTemp("", "clusq-test-")
	status := 1
	if err == nil {
		binary = filepath.Join(dir, "clusq")
		build := exec.Command("go", "build", "-o", binary, "../cmd/clusq")
		build.Stderr = os.Stderr
		if err = build.Run(); err == nil {
			status = m.Run()
		}
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "cannot build clusq:", err)
	}
	_ = os.RemoveAll(dir)
	os.Exit(status)
}

// watchSource makes the test cache depend on the command's own files, which cannot be imported.
func watchSource(t testing.TB) {
	for _, path := range check.Must(filepath.Glob("../cmd/clusq/*.go"))(t) {
		check.Must(os.Stat(path))(t)
	}
}

type result struct {
	status         int
	stdout, stderr string
}

func command(t testing.TB, args ...string) *exec.Cmd {
	watchSource(t)
	c := exec.CommandContext(t.Context(), binary, args...)
	c.Env, c.Dir = child.Environment(), t.TempDir()
	return c
}

func finish(t testing.TB, c *exec.Cmd, stdin string) result {
	t.Helper()
	var stdout, stderr bytes.Buffer
	c.Stdin, c.Stdout, c.Stderr = strings.NewReader(stdin), &stdout, &stderr
	if err := c.Run(); c.ProcessState == nil {
		t.Fatal(err)
	}
	return result{c.ProcessState.ExitCode(), stdout.String(), stderr.String()}
}

func clusq(t testing.TB, stdin string, args ...string) result {
	t.Helper()
	return finish(t, command(t, args...), stdin)
}

func (r result) succeeded(t testing.TB) string {
	t.Helper()
	if r.status != 0 {
		t.Fatalf("exit status %d\n%s%s", r.status, r.stdout, r.stderr)
	}
	return r.stdout
}

func (r result) failed(t testing.TB, status int, because ...string) {
	t.Helper()
	check.Contains(t, r.stderr, because...)
	check.Equal(t, "exit status", r.status, status)
}

type server struct {
	*child.Process
	t testing.TB
}

func plan(t testing.TB, name string, flags ...string) server {
	s := server{check.Must(child.New(binary, t.TempDir(), name, flags...))(t), t}
	t.Cleanup(func() {
		if s.Kill(); t.Failed() {
			t.Logf("log of %s:\n%s", name, s.Log())
		}
	})
	return s
}

func (s server) start() server {
	s.t.Helper()
	check.OK(s.t, s.Start(s.t.Context()))
	return s
}

func (s server) run(stdin string, args ...string) result {
	s.t.Helper()
	if s.Certs != "" && !slices.Contains(args, "--certs") {
		args = append(args, "--certs", s.Certs)
	}
	return clusq(s.t, stdin, append(args, "--server", s.Listen)...)
}

func (s server) mqsc(script string) string {
	s.t.Helper()
	return s.run(script, "mqsc").succeeded(s.t)
}

// pair is a full repository that hosts the queue Q, and a member that sends to it.
func pair(t testing.TB) (host, sender server) {
	host = plan(t, "HOST", "--cluster", "C", "--repository").start()
	sender = plan(t, "SENDER", "--join", host.Listen).start()
	host.mqsc("DEFINE QLOCAL(Q) CLUSTER(C) MAXDEPTH(999999999)")
	return host, sender
}
