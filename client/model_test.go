package client_test

import (
	"cmp"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/clusq/clusq/client"
	"github.com/clusq/clusq/internal/check"
)

const modelDepth, modelThreshold = 12, 3

// naive is a message in the model, which is one sorted slice for each queue.
type naive struct {
	body               string
	correlation        client.ID
	priority, backouts int
	persistent         bool
	heldBy             *naiveUnit
}

type naiveUnit struct {
	*client.Unit
	puts []*naive
}

type model struct {
	bench
	random         *rand.Rand
	queue, evicted []*naive
	units          [2]*naiveUnit
	reader         *client.Reader
	writer         *client.Writer
}

// TestQueuesBehaveLikeTheNaiveModel mixes puts, gets, selection, browsing, units of work and restarts.
func TestQueuesBehaveLikeTheNaiveModel(t *testing.T) {
	for seed := range uint64(6) {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) {
			m := &model{random: rand.New(rand.NewPCG(seed, 0))}
			m.bench = start(t, fmt.Sprintf("ALTER QLOCAL(Q) MAXDEPTH(%d) BOTHRESH(%d) BOQNAME(BAD)", modelDepth, modelThreshold), "DEFINE QLOCAL(BAD) MSGDLVSQ(FIFO)")
			m.open()
			for step := range 600 {
				switch unit, choice := m.units[m.random.IntN(2)], m.random.IntN(100); {
				case choice < 15:
					m.put(step, nil)
				case choice < 30:
					m.put(step, unit)
				case choice < 60:
					m.get(unit)
				case choice < 72:
					m.commit(unit)
				case choice < 90:
					m.backout(unit)
				case choice < 99:
					m.compare("Q", m.queue)
				default:
					m.restart()
				}
			}
			m.compare("BAD", m.evicted)
		})
	}
}

func (m *model) open() {
	m.reader, m.writer = m.bench.reader(m.conn), m.bench.writer()
	m.units = [2]*naiveUnit{{Unit: m.conn.Begin()}, {Unit: m.conn.Begin()}}
}

func (m *model) depth() int { return len(m.queue) + len(m.units[0].puts) + len(m.units[1].puts) }

func (m *model) arrive(messages ...*naive) {
	m.queue = append(m.queue, messages...)
	slices.SortStableFunc(m.queue, func(a, b *naive) int { return cmp.Compare(b.priority, a.priority) })
}

func (m *model) put(step int, unit *naiveUnit) {
	n := &naive{body: fmt.Sprint(step), correlation: client.ID{byte(m.random.IntN(3))}, priority: m.random.IntN(3), persistent: m.random.IntN(3) > 0}
	message := client.Message{Body: []byte(n.body), CorrelationID: n.correlation, Priority: &n.priority, Persistence: map[bool]client.Persistence{false: client.NonPersistent}[n.persistent]}
	writer := m.writer
	if unit != nil {
		writer = writer.In(unit.Unit)
	}
	_, err := writer.Put(m.t.Context(), message)
	switch {
	case m.depth() >= modelDepth:
		is(m.t, err, client.ErrQueueFull)
	case err != nil:
		m.t.Fatal(err)
	case unit == nil:
		m.arrive(n)
	default:
		unit.puts = append(unit.puts, n)
	}
}

func describe(messages []client.Message) (all []string) {
	for _, message := range messages {
		all = append(all, fmt.Sprint(string(message.Body), "/", message.BackoutCount))
	}
	return all
}

func (m *model) get(unit *naiveUnit) {
	options := client.GetOptions{Max: 1 + m.random.IntN(3), Select: client.Selector{CorrelationID: client.ID{byte(m.random.IntN(3))}}}
	var want []string
	for _, n := range m.queue {
		if wanted := options.Select.CorrelationID; n.heldBy == nil && len(want) < options.Max && (wanted == client.ID{} || wanted == n.correlation) {
			n.heldBy, want = unit, append(want, fmt.Sprint(n.body, "/", n.backouts))
		}
	}
	got, err := m.reader.Get(m.t.Context(), unit.Unit, options)
	check.Equal(m.t, "no message", errors.Is(err, client.ErrNoMessage), len(want) == 0)
	check.Equal(m.t, "got", describe(got), want)
}

func (m *model) commit(unit *naiveUnit) {
	check.OK(m.t, unit.Commit(m.t.Context()))
	m.queue = slices.DeleteFunc(m.queue, func(n *naive) bool { return n.heldBy == unit })
	m.arrive(unit.puts...)
	unit.puts = nil
}

func (m *model) backout(unit *naiveUnit) {
	check.OK(m.t, unit.Backout(m.t.Context()))
	m.queue, unit.puts = slices.DeleteFunc(m.queue, func(n *naive) bool {
		if n.heldBy != unit {
			return false
		}
		if n.heldBy, n.backouts = nil, n.backouts+1; n.backouts == modelThreshold {
			m.evicted = append(m.evicted, n)
		}
		return n.backouts == modelThreshold
	}), nil
}

func (m *model) compare(queue string, messages []*naive) {
	var want []string
	for _, n := range messages {
		if n.heldBy == nil {
			want = append(want, fmt.Sprint(n.body, "/", n.backouts))
		}
	}
	got := describe(m.browse(queue))
	if queue == "BAD" { // Those that one backout moves come in the order in which they were got.
		slices.Sort(got)
		slices.Sort(want)
	}
	check.Equal(m.t, "messages on "+queue, got, want)
	depth, _ := check.Must(m.conn.Inquire(m.t.Context(), "Q"))(m.t)["CURDEPTH"].Int()
	check.Equal(m.t, "depth", int(depth), m.depth())
}

func (m *model) restart() {
	m.bench.restart()
	m.conn = m.dial()
	m.open()
	lost := func(n *naive) bool {
		n.heldBy = nil
		return !n.persistent
	}
	m.queue, m.evicted = slices.DeleteFunc(m.queue, lost), slices.DeleteFunc(m.evicted, lost)
}
