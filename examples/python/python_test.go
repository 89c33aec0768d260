// Package python runs the example beside it against a real queue manager.
package python

import (
	"log/slog"
	"os"
	"os/exec"
	"testing"

	"github.com/clusq/clusq/client"
	"github.com/clusq/clusq/internal/check"
	"github.com/clusq/clusq/node"
)

func TestARequestGetsItsReply(t *testing.T) {
	const example = "requestreply.py"
	if _, err := exec.LookPath("python3"); err != nil {
		t.Skip("this needs python3, as .ci/run does")
	}
	check.Must(os.Stat(example))(t) // So that the test cache sees a change to it.
	n := check.Must(node.Start(t.Context(), node.Config{Name: "A", Data: t.TempDir(), Listen: "127.0.0.1:0", HTTP: "127.0.0.1:0", Log: slog.New(slog.DiscardHandler)}))(t)
	defer func() { check.OK(t, n.Close()) }()
	run := func() (string, error) {
		python := exec.CommandContext(t.Context(), "python3", "-I", "-S", example, "http://"+n.HTTPAddress())
		python.Env = append(os.Environ(), "no_proxy=*")
		output, err := python.CombinedOutput()
		return string(output), err
	}
	output, err := run()
	check.Equal(t, "output", output, "requests waiting: 1\nshipped: two teapots\n")
	check.OK(t, err)

	conn := check.Must(client.Dial(t.Context(), n.Address()))(t)
	defer func() { _ = conn.Close() }()
	check.Must(conn.Command(t.Context(), "ALTER QLOCAL(SYSTEM.DEFAULT.LOCAL.QUEUE) PUT(DISABLED)"))(t)
	output, err = run()
	check.Contains(t, output, "MQWB9405E", "PUT(DISABLED)")
	check.Fails(t, err, "exit status 1")
}
