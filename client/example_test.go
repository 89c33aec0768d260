package client_test

import (
	"context"
	"fmt"
	"log/slog"
	"os"

	"github.com/clusq/clusq/client"
	"github.com/clusq/clusq/node"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func Example() {
	ctx := context.Background()
	data := must(os.MkdirTemp("", "clusq-example-"))
	defer func() { _ = os.RemoveAll(data) }()
	manager := must(node.Start(ctx, node.Config{Name: "LONDON", Data: data, Listen: "127.0.0.1:0", Log: slog.New(slog.DiscardHandler)}))
	defer func() { _ = manager.Close() }()

	conn := must(client.Dial(ctx, manager.Address()))
	defer func() { _ = conn.Close() }()
	must(conn.Command(ctx, "DEFINE QLOCAL(ORDERS)"))

	writer := must(conn.OpenWriter(ctx, "ORDERS", client.WriterOptions{}))
	receipt := must(writer.Put(ctx, client.Message{Body: []byte("two teapots")}))
	fmt.Println("stored for", receipt.Manager)

	reader, unit := must(conn.OpenReader(ctx, "ORDERS")), conn.Begin()
	for _, message := range must(reader.Get(ctx, unit, client.GetOptions{})) {
		fmt.Println(string(message.Body))
	}
	fmt.Println("commit:", unit.Commit(ctx))
	// Output:
	// stored for LONDON
	// two teapots
	// commit: <nil>
}
