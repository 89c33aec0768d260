// Command worker turns each order on ORDERS into an invoice on INVOICES, exactly once,
// whenever it or its queue manager is killed. With BOTHRESH and BOQNAME on ORDERS,
// the queue manager sets aside an order that keeps failing.
//
//	go run ./examples/worker 127.0.0.1:1414
package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os"
	"os/signal"
	"strconv"

	"github.com/clusq/clusq/client"
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	err := work(ctx, append(os.Args[1:], "")[0])
	stop()
	if !errors.Is(err, context.Canceled) {
		log.Fatal(err)
	}
}

func work(ctx context.Context, address string) error {
	conn, err := client.Dial(ctx, address)
	if err != nil {
		return err
	}
	defer func() { _ = conn.Close() }()
	orders, err := conn.OpenReader(ctx, "ORDERS", client.ReaderOptions{})
	if err != nil {
		return err
	}
	for batch, err := range orders.Consume(ctx, client.GetOptions{Wait: client.Forever}) {
		if err != nil {
			return err
		}
		// A batch that is not committed goes back on the queue.
		if err := invoice(ctx, batch); err != nil {
			log.Printf("order %q: %v", batch.Messages[0].Body, err)
		}
	}
	return nil
}

func invoice(ctx context.Context, batch client.Batch) error {
	const price = 12
	quantity, err := strconv.Atoi(string(batch.Messages[0].Body))
	if err != nil {
		return err
	}
	if _, err := batch.PutOne(ctx, client.Destination{Queue: "INVOICES"}, client.Message{Body: fmt.Append(nil, quantity*price)}); err != nil {
		return err
	}
	return batch.Commit(ctx)
}
