//go:build linux

package torture

import (
	"cmp"
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/clusq/clusq/client"
	"github.com/clusq/clusq/internal/wake"
	"github.com/clusq/clusq/test/torture/internal/ledger"
)

// style is how a producer puts.
type style string

const (
	unbound style = "unbound"
	bound   style = "bound"
	grouped style = "grouped"
	inUnits style = "in units of work"
	// Non-persistent messages share the channels. They may be lost, but not doubled.
	fleeting style = "non-persistent"
)

type producer struct {
	style     style
	at, queue string
	// One that does not reconnect is left with unknown outcomes. One that does must never be.
	reconnects bool
}

var everyProducer = []producer{
	{unbound, "S", "WORK", true},
	{unbound, "R1", "WORK", false},
	{unbound, "A", "WORK", false},
	{bound, "S", "WORK", true},
	{bound, "R3", "WORK", false},
	{grouped, "S", "WORK", false},
	{grouped, "B", "AUDIT", true},
	{inUnits, "A", "AUDIT", true},
	{inUnits, "S", "WORK", false},
	{unbound, "R2", "RELAY", true},
	{unbound, "OUT", "WORK", true},
	{fleeting, "S", "WORK", true},
}

// Each open is used for this many bursts, a burst apart.
const (
	burstsPerOpen = 20
	burstInterval = 100 * time.Millisecond
)

// production is a producer at work.
type production struct {
	*load
	producer
	stream *ledger.Stream
	random *rand.Rand
	burst  int
}

func (l *load) produce(p producer, random *rand.Rand, rate int) {
	rule, copies, reconnect := ledger.Loose, 1, client.NoReconnect
	switch p.style {
	case bound, grouped:
		rule = ledger.Bound
	case inUnits:
		rule = ledger.Whole
	}
	if p.queue == "RELAY" {
		copies = ledger.MaxCopies
	}
	if p.reconnects {
		reconnect = time.Hour
	}
	stream := l.ledger.NewStream(fmt.Sprintf("the %s puts at %s to %s", p.style, p.at, p.queue), rule, copies)
	work := production{l, p, stream, random, max(1, rate/int(time.Second/burstInterval))}
	l.producers.Go(func() { l.stay(l.producing, p.at, reconnect, work.open) })
}

func (p production) open(conn *client.Conn) error {
	binding := map[style]client.Binding{bound: client.BindOnOpen, grouped: client.BindOnGroup}[p.style]
	writer, err := conn.OpenWriter(p.producing, p.queue, client.WriterOptions{Binding: binding})
	if err != nil {
		return err
	}
	defer func() { _ = writer.Close(p.producing) }()
	// A set lasts as long as what holds it together: the open, the group or the unit.
	span := map[style]int{grouped: 4, inUnits: 1}[p.style]
	if span == 0 {
		span = burstsPerOpen
	}
	for range burstsPerOpen / span {
		if err := p.putSet(conn, writer, span); err != nil {
			return err
		}
	}
	return nil
}

func (p production) putSet(conn *client.Conn, writer *client.Writer, bursts int) (err error) {
	set, template := p.stream.NewSet(), client.Message{}
	switch p.style {
	case grouped:
		template.GroupID = client.NewID()
	case fleeting:
		template.Persistence = client.NonPersistent
	}
	for ; bursts > 0 && err == nil; bursts-- {
		next := time.Now().Add(burstInterval)
		if p.ledger.Outstanding() < maxAhead {
			if ids := set.Add(1 + p.random.IntN(2*p.burst)); p.style == inUnits {
				err = p.putUnit(conn.Begin(), writer, ids)
			} else {
				err = p.putEach(writer, template, ids)
			}
		}
		if !wake.Sleep(p.producing, time.Until(next)) {
			return p.producing.Err()
		}
	}
	return err
}

func (p production) putEach(writer *client.Writer, message client.Message, ids []ledger.ID) (last error) {
	puts := make([]*client.Pending, len(ids))
	for i, id := range ids {
		message.Body = id.Body()
		put, err := writer.PutAsync(p.ctx, message)
		if puts[i] = put; err != nil {
			p.ledger.Settle(ledger.Refused, id)
			last = err
		}
	}
	for i, put := range puts {
		if put != nil {
			_, err := put.Wait(p.ctx)
			p.ledger.Settle(p.outcome(err), ids[i])
			last = cmp.Or(err, last)
		}
	}
	return last
}

// putUnit backs out one unit in ten.
func (p production) putUnit(unit *client.Unit, writer *client.Writer, ids []ledger.ID) (err error) {
	for _, id := range ids {
		if err == nil {
			_, err = writer.In(unit).PutAsync(p.ctx, client.Message{Body: id.Body()})
		}
	}
	if err != nil || p.random.IntN(10) == 0 {
		p.ledger.Settle(ledger.Refused, ids...)
		return errors.Join(err, unit.Backout(p.ctx))
	}
	err = unit.Commit(p.ctx)
	p.ledger.Settle(p.outcome(err), ids...)
	return err
}

func (p production) outcome(err error) ledger.Outcome {
	switch unknown := errors.Is(err, client.ErrOutcomeUnknown); {
	case unknown && p.reconnects:
		p.fail(fmt.Errorf("a producer at %s that reconnects was not told an outcome: %w", p.at, err))
		return ledger.Unknown
	case unknown || p.ctx.Err() != nil:
		return ledger.Unknown
	case err != nil:
		return ledger.Refused
	case p.style == fleeting:
		return ledger.Fleeting
	}
	return ledger.Confirmed
}
