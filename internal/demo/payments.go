package demo

import (
	"context"
	"fmt"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/clusq/clusq/client"
	"github.com/clusq/clusq/internal/child"
	"github.com/clusq/clusq/internal/wake"
)

const paymentsQueue = "PAYMENTS"

// keepBusy gives the console something to show until ctx ends, on a queue of its own.
func (d *demo) keepBusy(ctx context.Context) error {
	var applications sync.WaitGroup
	defer applications.Wait()
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	run := func(p *child.Process, application func(context.Context, *client.Conn) error) {
		applications.Go(func() {
			// The visitor may stop a queue manager, or disable the queue, to see what happens.
			for wait := time.Duration(0); wake.Sleep(ctx, wait); wait = time.Second {
				if conn, err := (client.Dialer{Application: "demo", Reconnect: client.NoReconnect}).Dial(ctx, p.Listen); err == nil {
					_, _ = application(ctx, conn), conn.Close()
				}
			}
		})
	}
	for _, bank := range d.repositories[1:] {
		if err := command(ctx, bank, fmt.Sprintf("DEFINE QLOCAL(%s) CLUSTER(%s) DEFBIND(NOTFIXED)", paymentsQueue, clusterName)); err != nil {
			return err
		}
		run(bank, settle)
	}
	for _, host := range d.hosts {
		run(host, pay)
	}
	d.invite()
	<-ctx.Done()
	return nil
}

func pay(ctx context.Context, conn *client.Conn) (err error) {
	for err == nil && wake.Sleep(ctx, rand.N(200*time.Millisecond)) {
		_, err = conn.PutOne(ctx, client.Destination{Queue: paymentsQueue}, client.Message{Body: fmt.Appendf(nil, `{"cents":%d}`, rand.N(10_000))})
	}
	return err
}

func settle(ctx context.Context, conn *client.Conn) error {
	payments, err := conn.OpenReader(ctx, paymentsQueue, client.ReaderOptions{})
	if err != nil {
		return err
	}
	for batch, err := range payments.Consume(ctx, client.GetOptions{Wait: client.Forever}) {
		if err == nil {
			err = batch.Commit(ctx)
		}
		if err != nil {
			return err
		}
	}
	return nil
}
