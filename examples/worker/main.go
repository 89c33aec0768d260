// Command worker turns each order on ORDERS into an invoice on INVOICES, exactly once,
// whenever it or its queue manager is killed. With BOTHRESH and BOQNAME on ORDERS,
// the queue manager sets aside an order that is no number. Any other failure ends the worker.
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
	"time"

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
		order := batch.Messages[0].Body
		quantity, err := strconv.Atoi(string(order))
		if err != nil {
			// A batch that is not committed goes back on the queue, and comes again at once.
			log.Printf("order %q: %v", order, err)
			time.Sleep(100 * time.Millisecond)
			continue
		}
		// After a reconnection the order comes again. Any other failure is not the order's, and trying on would have good ones set aside.
		if err := invoice(ctx, batch, quantity); err != nil && !errors.Is(err, client.ErrBackedOut) {
			return fmt.Errorf("order %q: %w", order, err)
		}
	}
	return nil
}

func invoice(ctx context.Context, batch client.Batch, quantity int) error {
	const price = 12
	if _, err := batch.PutOne(ctx, client.Destination{Queue: "INVOICES"}, client.Message{Body: fmt.Append(nil, quantity*price)}); err != nil {
		return err
	}
	return batch.Commit(ctx)
}
