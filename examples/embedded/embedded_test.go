// Package embedded shows a real queue manager inside a Go test, which needs nothing installed.
package embedded

import (
	"errors"
	"log/slog"
	"testing"

	"github.com/clusq/clusq/client"
	"github.com/clusq/clusq/node"
)

// connect starts a queue manager that stops with the test.
func connect(t *testing.T, mqsc ...string) *client.Conn {
	manager, err := node.Start(t.Context(), node.Config{Name: "TEST", Data: t.TempDir(), Listen: "127.0.0.1:0", Log: slog.New(slog.NewTextHandler(t.Output(), nil))})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = manager.Close() })
	conn, err := client.Dial(t.Context(), manager.Address())
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = conn.Close() })
	for _, command := range mqsc {
		if response, err := conn.Command(t.Context(), command); err != nil || response.GetReason() != 0 {
			t.Fatal(command, response, err)
		}
	}
	return conn
}

func TestAFullQueueRefusesOrders(t *testing.T) {
	conn := connect(t, "DEFINE QLOCAL(ORDERS) MAXDEPTH(1)")
	orders := client.Destination{Queue: "ORDERS"}
	if _, err := conn.PutOne(t.Context(), orders, client.Message{Body: []byte("first")}); err != nil {
		t.Fatal(err)
	}
	if _, err := conn.PutOne(t.Context(), orders, client.Message{Body: []byte("second")}); !errors.Is(err, client.ErrQueueFull) {
		t.Fatalf("the second put gave %v", err)
	}
}
