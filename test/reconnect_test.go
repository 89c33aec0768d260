package test

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/clusq/clusq/client"
	"github.com/clusq/clusq/internal/check"
)

var reconnectSeeds = flag.Uint64("reconnect-seeds", 2, "how many seeds TestReconnectionLosesAndRepeatsNothing tries")

// traffic is applications that believe every answer: none repeats a call unless it is told of a backout.
type traffic struct {
	ctx  context.Context
	conn *client.Conn
	// consumed counts what has been got and committed.
	consumed *atomic.Int64
}

func (a traffic) putEach(bodies []string) error {
	for _, body := range bodies {
		if _, err := a.conn.PutOne(a.ctx, client.Destination{Queue: "IN"}, client.Message{Body: []byte(body)}); err != nil {
			return err
		}
	}
	return nil
}

func (a traffic) putAsync(bodies []string) error {
	writer, err := a.conn.OpenWriter(a.ctx, "IN", client.WriterOptions{StopOnFailure: true})
	if err != nil {
		return err
	}
	for some := range slices.Chunk(bodies, 25) {
		started := make([]*client.Pending, len(some))
		for i, body := range some {
			if started[i], err = writer.PutAsync(a.ctx, client.Message{Body: []byte(body)}); err != nil {
				return err
			}
		}
		for _, put := range started {
			if _, err := put.Wait(a.ctx); err != nil {
				return err
			}
		}
	}
	return nil
}

// transact does work again until it has been committed.
func (a traffic) transact(work func(*client.Unit) error) error {
	for unit := a.conn.Begin(); ; {
		err := work(unit)
		if err == nil {
			err = unit.Commit(a.ctx)
		}
		if !errors.Is(err, client.ErrBackedOut) {
			return err
		}
		if err := unit.Backout(a.ctx); err != nil {
			return err
		}
	}
}

func (a traffic) putInUnits(bodies []string) error {
	writer, err := a.conn.OpenWriter(a.ctx, "IN", client.WriterOptions{})
	for ; err == nil && len(bodies) > 0; bodies = bodies[min(4, len(bodies)):] {
		err = a.transact(func(unit *client.Unit) error {
			for _, body := range bodies[:min(4, len(bodies))] {
				if _, err := writer.In(unit).PutAsync(a.ctx, client.Message{Body: []byte(body)}); err != nil {
					return err
				}
			}
			return nil
		})
	}
	return err
}

// take gets count messages, and passes each to then within its unit. Half its gets give up about when their answers are due.
func (a traffic) take(queue string, count int, random *rand.Rand, then func(*client.Unit, client.Message) error) (committed []string, err error) {
	reader, err := a.conn.OpenReader(a.ctx, queue, client.ReaderOptions{Sharing: client.Exclusive})
	for err == nil && len(committed) < count {
		var held []string
		err = a.transact(func(unit *client.Unit) error {
			held = nil
			for gets := 1 + random.IntN(3); gets > 0 && len(committed)+len(held) < count; gets-- {
				patience := []time.Duration{check.Patience, time.Duration(random.IntN(500)) * time.Microsecond}[random.IntN(2)]
				ctx, cancel := context.WithTimeout(a.ctx, patience)
				messages, err := reader.Get(ctx, unit, client.GetOptions{Max: 1 + random.IntN(8), Wait: client.Forever})
				if cancel(); err != nil && (patience == check.Patience || !errors.Is(err, context.DeadlineExceeded)) {
					return fmt.Errorf("after %d of %d messages from %s: %w", len(committed), count, queue, err)
				}
				for _, message := range messages {
					if err := then(unit, message); err != nil {
						return err
					}
					held = append(held, string(message.Body))
				}
			}
			return nil
		})
		committed = append(committed, held...)
		a.consumed.Add(int64(len(held)))
	}
	return committed, err
}

// The seed chooses the faults and the calls. How they interleave is up to the scheduler.
func TestReconnectionLosesAndRepeatsNothing(t *testing.T) {
	for seed := range *reconnectSeeds {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) {
			t.Parallel()
			tryReconnection(t, seed)
		})
	}
}

func tryReconnection(t *testing.T, seed uint64) {
	const each, total, restarts = 600, 3 * 600, 6
	stream := func(number uint64) *rand.Rand { return rand.New(rand.NewPCG(seed, number)) }
	s, fates := plan(t, "A").start(), stream(0)
	s.mqsc("DEFINE QLOCAL(IN)\nDEFINE QLOCAL(OUT)")
	wire := newTether(s, func() fate {
		return fate{cutAt: 1 + fates.IntN(500<<fates.IntN(8)), onAnswers: fates.IntN(2) == 0, unnoticed: fates.IntN(3) == 0}
	})
	var consumed atomic.Int64
	applications, ctx := errgroup.WithContext(t.Context())
	// Two connections are each shared by unrelated work.
	first, second := traffic{ctx, wire.dial(), &consumed}, traffic{ctx, wire.dial(), &consumed}
	producers := map[string]func([]string) error{"each": first.putEach, "async": second.putAsync, "unit": first.putInUnits}
	for prefix, produce := range producers {
		applications.Go(func() error { return produce(check.Numbered(prefix, each)) })
	}
	var relayed, arrived []string
	applications.Go(func() (err error) {
		relayed, err = second.take("IN", total, stream(1), func(unit *client.Unit, message client.Message) error {
			_, err := unit.PutOne(ctx, client.Destination{Queue: "OUT"}, client.Message{Body: message.Body})
			return err
		})
		return err
	})
	applications.Go(func() (err error) {
		arrived, err = first.take("OUT", total, stream(2), func(*client.Unit, client.Message) error { return nil })
		return err
	})
	for restart, random := 0, stream(3); restart < restarts; restart++ {
		const stretch = 2 * total / restarts
		due := int64(restart*stretch + random.IntN(stretch))
		check.Eventually(t, "progress", func() bool { return consumed.Load() >= due || ctx.Err() != nil }, true)
		s.Signal([]os.Signal{os.Kill, os.Kill, syscall.SIGTERM}[random.IntN(3)])
		s.start()
	}
	check.OK(t, applications.Wait())

	check.Equal(t, "what came out, against what was relayed", arrived, relayed)
	for prefix := range producers {
		own := slices.DeleteFunc(slices.Clone(arrived), func(body string) bool { return !strings.HasPrefix(body, prefix) })
		check.Equal(t, "messages", own, check.Numbered(prefix, each))
	}
	check.Contains(t, s.mqsc("DISPLAY QLOCAL(IN) CURDEPTH"), "CURDEPTH(0)")
	check.Contains(t, s.mqsc("DISPLAY QLOCAL(OUT) CURDEPTH"), "CURDEPTH(0)")
	check.Equal(t, fmt.Sprint(wire.breaks.Load(), " cuts are enough"), wire.breaks.Load() >= 10, true)
}

func TestAnOpenThatIsSentAgainMakesOneQueue(t *testing.T) {
	t.Parallel()
	s := plan(t, "A").start()
	s.mqsc("DEFINE QMODEL(KEPT) DEFTYPE(PERMDYN)")
	wire := newTether(s, lasting)
	conn := wire.dial()
	made := func() int { return strings.Count(s.run("DISPLAY QLOCAL(MADE*)", "mqsc").stdout, "QUEUE(MADE") }
	for _, c := range []struct {
		name          string
		crash, giveUp bool
	}{{name: "MADE"}, {name: "MADE.*"}, {name: "MADE", crash: true}, {name: "MADE.*", crash: true}, {name: "MADE.*", giveUp: true}} {
		check.Must(conn.Inquire(t.Context(), "KEPT"))(t) // It is connected, and this leaves no queue either.
		var (
			opening     errgroup.Group
			reader      *client.Reader
			release     = wire.holdAnswers()
			ctx, cancel = context.WithCancel(t.Context())
		)
		opening.Go(func() (err error) {
			reader, err = conn.OpenReader(ctx, "KEPT", client.ReaderOptions{DynamicName: c.name})
			return err
		})
		check.EventuallyContains(t, func() string { return s.run("DISPLAY QSTATUS(MADE*) IPPROCS", "mqsc").stdout }, "IPPROCS(1)")
		if c.giveUp {
			cancel()
			check.Fails(t, opening.Wait(), "canceled")
		}
		if c.crash {
			s.Kill()
			s.start()
		}
		wire.cut()
		if release(); !c.giveUp {
			check.OK(t, opening.Wait())
			check.Equal(t, fmt.Sprint("queues after ", c), made(), 1)
			_, err := conn.OpenReader(ctx, "KEPT", client.ReaderOptions{DynamicName: reader.Name()})
			check.Fails(t, err, "2011")
			check.OK(t, reader.Delete(ctx, client.DeleteOptions{}))
		}
		check.Eventually(t, fmt.Sprint("queues left by ", c), made, 0)
		cancel()
	}
	check.Contains(t, s.run("DISPLAY QLOCAL(AMQ.*)", "mqsc").stdout, "not found")
}
