package main

import (
	"context"
	"errors"
	"log/slog"
	"testing"

	"github.com/clusq/clusq/client"
	"github.com/clusq/clusq/internal/check"
	"github.com/clusq/clusq/node"
)

func TestABadOrderIsSetAsideAndTheRestAreInvoiced(t *testing.T) {
	n := check.Must(node.Start(t.Context(), node.Config{Name: "A", Data: t.TempDir(), Listen: "127.0.0.1:0", Log: slog.New(slog.DiscardHandler)}))(t)
	defer func() { check.OK(t, n.Close()) }()
	conn := check.Must(client.Dial(t.Context(), n.Address()))(t)
	defer func() { _ = conn.Close() }()
	for _, queue := range []string{"QLOCAL(ORDERS) BOTHRESH(3) BOQNAME(BAD)", "QLOCAL(INVOICES)", "QLOCAL(BAD)"} {
		check.Must(conn.Command(t.Context(), "DEFINE "+queue))(t)
	}
	for _, order := range []string{"1", "many", "2"} {
		check.Must(conn.PutOne(t.Context(), client.Destination{Queue: "ORDERS"}, client.Message{Body: []byte(order)}))(t)
	}
	ctx, stop := context.WithCancel(t.Context())
	ended := make(chan error)
	go func() { ended <- work(ctx, n.Address()) }()
	for _, want := range [][2]string{{"INVOICES", "12"}, {"BAD", "many"}, {"INVOICES", "24"}} {
		reader := check.Must(conn.OpenReader(ctx, want[0], client.ReaderOptions{}))(t)
		check.Equal(t, want[0], string(check.Must(reader.Get(ctx, conn.Begin(), client.GetOptions{Wait: check.Patience}))(t)[0].Body), want[1])
	}
	stop()
	check.Equal(t, "ended by its context", errors.Is(<-ended, context.Canceled), true)

	check.Must(conn.Command(t.Context(), "ALTER QLOCAL(INVOICES) PUT(DISABLED)"))(t)
	check.Must(conn.PutOne(t.Context(), client.Destination{Queue: "ORDERS"}, client.Message{Body: []byte("3")}))(t)
	ctx, stop = context.WithTimeout(t.Context(), check.Patience)
	defer stop()
	check.Equal(t, "ended by a refused put", errors.Is(work(ctx, n.Address()), client.ErrPutInhibited), true)
}
