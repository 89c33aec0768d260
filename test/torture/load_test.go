//go:build linux

package torture

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/clusq/clusq/client"
	"github.com/clusq/clusq/internal/wake"
	"github.com/clusq/clusq/test/torture/internal/ledger"
)

// maxAhead bounds the messages that have been confirmed and not got. Past it, producers wait.
const maxAhead = 200_000

// load is the applications of one round.
type load struct {
	*cluster
	producing, consuming         context.Context
	stopProducing, stopConsuming context.CancelFunc
	producers, consumers         sync.WaitGroup
}

func (c *cluster) newLoad() *load {
	l := &load{cluster: c}
	l.producing, l.stopProducing = context.WithCancel(c.ctx)
	l.consuming, l.stopConsuming = context.WithCancel(c.ctx)
	c.t.Cleanup(func() {
		c.abort(nil)
		l.producers.Wait()
		l.consumers.Wait()
	})
	return l
}

// startLoad runs every kind of application, at about so many puts a second.
func (c *cluster) startLoad(random *rand.Rand, rate int) *load {
	l := c.newLoad()
	l.consume()
	for _, p := range everyProducer {
		l.produce(p, split(random), rate/len(everyProducer))
	}
	return l
}

// split gives a goroutine randomness of its own, so that timing does not change what the seed chooses next.
func split(random *rand.Rand) *rand.Rand {
	return rand.New(rand.NewPCG(random.Uint64(), random.Uint64()))
}

// finish drains the cluster and closes the ledger.
func (l *load) finish() error {
	l.stopProducing()
	if err := l.awaitEnd("the producers to learn their outcomes", &l.producers); err != nil {
		return err
	}
	err := l.drain()
	l.stopConsuming()
	err = errors.Join(err, l.awaitEnd("the consumers to stop", &l.consumers))
	l.ledger.Close()
	return err
}

func (l *load) awaitEnd(what string, group *sync.WaitGroup) error {
	ended := make(chan struct{})
	go func() {
		group.Wait()
		close(ended)
	}()
	select {
	case <-ended:
		return nil
	case <-time.After(patience):
		return errors.New("waited in vain for " + what)
	}
}

// stay runs an application again and again on one connection, and makes another if that ends.
func (l *load) stay(ctx context.Context, at string, reconnect time.Duration, application func(*client.Conn) error) {
	var conn *client.Conn
	for ctx.Err() == nil {
		var err error
		if conn == nil {
			dialing, cancel := context.WithTimeout(ctx, 5*time.Second)
			conn, err = client.Dialer{Reconnect: reconnect}.Dial(dialing, l.member(at).door)
			cancel()
		}
		if err == nil {
			err = application(conn)
		}
		if conn != nil && (ctx.Err() != nil || reconnect == client.NoReconnect && (errors.Is(err, client.ErrConnectionBroken) || errors.Is(err, client.ErrManagerStopping))) {
			_, conn = conn.Close(), nil
		}
		if err != nil {
			wake.Sleep(ctx, 50*time.Millisecond)
		}
	}
	if conn != nil {
		_ = conn.Close()
	}
}

// consume has one consumer at each instance, so that the order of its gets is that of the queue. They reconnect,
// and so always learn whether a commit has happened.
func (l *load) consume() {
	for queue, names := range hosts {
		for _, name := range names {
			l.consumers.Go(func() {
				l.stay(l.consuming, name, time.Hour, func(conn *client.Conn) error { return l.serveQueue(conn, queue) })
			})
		}
	}
}

func (l *load) serveQueue(conn *client.Conn, queue string) error {
	reader, err := conn.OpenReader(l.consuming, queue, client.ReaderOptions{})
	if err != nil {
		return err
	}
	defer func() { _ = reader.Close(l.consuming) }()
	for batch, err := range reader.Consume(l.consuming, client.GetOptions{Max: 1024, Wait: client.Forever}) {
		if err == nil && queue == "RELAY" {
			err = l.relay(conn, batch)
		}
		if err == nil {
			err = batch.Commit(l.ctx)
		}
		if errors.Is(err, client.ErrOutcomeUnknown) {
			l.fail(fmt.Errorf("a consumer that reconnects was not told the outcome of its commit: %w", err))
		}
		if err != nil {
			return err
		}
		if queue != "RELAY" {
			for _, message := range batch.Messages {
				l.ledger.Arrive(queue+" at "+conn.Manager(), message.Body)
			}
		}
		l.pause(20 * time.Millisecond) // Larger batches leave the processors to the faults.
	}
	return nil
}

// relay adds two puts to the unit of work for each get.
func (l *load) relay(conn *client.Conn, batch client.Batch) error {
	for which, queue := range [ledger.MaxCopies]string{"WORK", "AUDIT"} {
		writer, err := conn.OpenWriter(l.ctx, queue, client.WriterOptions{})
		if err != nil {
			return err
		}
		for _, message := range batch.Messages {
			if err == nil {
				_, err = writer.In(batch.Unit).PutAsync(l.ctx, client.Message{Body: ledger.Copy(message.Body, which)})
			}
		}
		if err = errors.Join(err, writer.Close(l.ctx)); err != nil {
			return err
		}
	}
	return nil
}
