// Package ledger records what became of each put and what was got, and checks the one against the other.
// It knows nothing of the queue managers.
package ledger

import (
	"fmt"
	"maps"
	"slices"
	"sync"
)

// Outcome is what an application was told of a put.
type Outcome uint8

// Confirmed must arrive once, Refused never, and Unknown at most once, as must Fleeting, which is
// confirmed but not persistent. A put is Unknown until it is settled.
const (
	Unknown Outcome = iota
	Confirmed
	Refused
	Fleeting
)

// Rule is what the messages of one set have in common.
type Rule int

// A Bound set arrives in order at one place. A Whole one arrives all or not at all.
const (
	Loose Rule = iota
	Bound
	Whole
)

// Kind is a way in which a promise can be broken.
type Kind string

// The kinds.
const (
	Lost       Kind = "lost"
	Doubled    Kind = "doubled"
	Unwanted   Kind = "delivered although refused"
	Garbled    Kind = "garbled"
	Scattered  Kind = "bound, but scattered"
	Disordered Kind = "bound, but out of order"
	Torn       Kind = "part of a unit of work"
)

// MaxCopies is how many messages a relay may make of one.
const MaxCopies = 2

// maxExamples bounds the violations of one kind that are described.
const maxExamples = 5

// Ledger is safe for concurrent use. The zero value is empty.
type Ledger struct {
	mu          sync.Mutex
	streams     []*Stream
	totals      Totals
	outstanding int
	counts      map[Kind]int
	examples    []string
}

// Totals counts puts by their outcome, and the messages that have been got.
type Totals struct{ Confirmed, Refused, Unknown, Fleeting, Arrived int }

// Stream is the puts of one producer.
type Stream struct {
	ledger *Ledger
	id     uint16
	name   string
	rule   Rule
	copies int
	puts   []put
	bonds  []bond // One for each set.
	// The puts before this have been checked.
	checked int
}

type put struct {
	set     uint32
	outcome Outcome
	arrived [MaxCopies]bool
}

// bond is the last arrival of a set.
type bond struct {
	place  string
	number uint32
}

// NewStream starts a stream, each of whose puts must arrive as so many copies.
func (l *Ledger) NewStream(name string, rule Rule, copies int) *Stream {
	l.mu.Lock()
	defer l.mu.Unlock()
	s := &Stream{ledger: l, id: uint16(len(l.streams)), name: name, rule: rule, copies: copies}
	l.streams = append(l.streams, s)
	return s
}

// Set is puts that the rule of their stream holds together.
type Set struct {
	stream *Stream
	number uint32
}

// NewSet ends the stream's last set.
func (s *Stream) NewSet() Set {
	s.ledger.mu.Lock()
	defer s.ledger.mu.Unlock()
	s.bonds = append(s.bonds, bond{})
	return Set{s, uint32(len(s.bonds) - 1)}
}

// Add returns the ids of some more puts, which are to be made in this order.
func (set Set) Add(count int) []ID {
	s := set.stream
	s.ledger.mu.Lock()
	defer s.ledger.mu.Unlock()
	ids := make([]ID, count)
	for i := range ids {
		ids[i] = ID{s.id, uint32(len(s.puts))}
		s.puts = append(s.puts, put{set: set.number})
	}
	return ids
}

// Settle records the outcome of puts, once for each.
func (l *Ledger) Settle(outcome Outcome, ids ...ID) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, id := range ids {
		s := l.streams[id.stream]
		s.puts[id.number].outcome = outcome
		l.outstanding += s.owed(s.puts[id.number])
	}
	t := &l.totals
	*[...]*int{Unknown: &t.Unknown, Confirmed: &t.Confirmed, Refused: &t.Refused, Fleeting: &t.Fleeting}[outcome] += len(ids)
}

// Arrive records a message whose get has been committed. The messages of one place come in the order of their gets.
func (l *Ledger) Arrive(place string, body []byte) {
	id, which, intact := parse(body)
	l.mu.Lock()
	defer l.mu.Unlock()
	l.totals.Arrived++
	if !intact || int(id.stream) >= len(l.streams) || int(id.number) >= len(l.streams[id.stream].puts) || which >= l.streams[id.stream].copies {
		l.violate(Garbled, fmt.Sprintf("%d bytes at %s, starting %.12x", len(body), place, body))
		return
	}
	s := l.streams[id.stream]
	p := &s.puts[id.number]
	last := &s.bonds[p.set]
	switch {
	case p.arrived[which]:
		s.violate(Doubled, int(id.number), " at "+place)
	case int(id.number) < s.checked && p.outcome == Refused:
		s.violate(Unwanted, int(id.number), " at "+place)
	case s.rule != Bound || last.place == "":
	case last.place != place:
		s.violate(Scattered, int(id.number), " at "+place+", and others at "+last.place)
	case last.number > id.number:
		s.violate(Disordered, int(id.number), fmt.Sprintf(" at %s, after %d", place, last.number))
	}
	l.outstanding -= s.owed(*p)
	p.arrived[which], *last = true, bond{place, id.number}
	l.outstanding += s.owed(*p)
}

func (s *Stream) violate(kind Kind, number int, detail string) {
	s.ledger.violate(kind, fmt.Sprintf("message %d of %s%s", number, s.name, detail))
}

func (l *Ledger) violate(kind Kind, example string) {
	if l.counts == nil {
		l.counts = map[Kind]int{}
	}
	l.counts[kind]++
	if l.counts[kind] <= maxExamples {
		l.examples = append(l.examples, string(kind)+": "+example)
	}
}

// Totals is the count so far.
func (l *Ledger) Totals() Totals {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.totals
}

// Outstanding counts the confirmed puts that have not wholly arrived.
func (l *Ledger) Outstanding() int {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.outstanding
}

func (s *Stream) owed(p put) int {
	if p.outcome == Confirmed && slices.Contains(p.arrived[:s.copies], false) {
		return 1
	}
	return 0
}

// Close judges the puts since the last call. Nothing may be on its way.
func (l *Ledger) Close() {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, s := range l.streams {
		for ; s.checked < len(s.puts); s.checked++ {
			s.judge(s.checked)
		}
	}
}

func (s *Stream) judge(number int) {
	p := s.puts[number]
	some, all := slices.Contains(p.arrived[:s.copies], true), !slices.Contains(p.arrived[:s.copies], false)
	switch {
	case p.outcome == Refused && some:
		s.violate(Unwanted, number, "")
	case p.outcome == Confirmed && !some:
		s.violate(Lost, number, "")
	case some && !all:
		s.violate(Torn, number, ", of whose copies one is missing")
	case s.rule == Whole && number > 0 && s.puts[number-1].set == p.set && s.puts[number-1].arrived != p.arrived:
		s.violate(Torn, number, ", or the one before it")
	}
}

// Violations counts each kind so far, and describes the first few.
func (l *Ledger) Violations() (counts map[Kind]int, examples []string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return maps.Clone(l.counts), slices.Clone(l.examples)
}
