package ledger

import (
	"testing"

	"github.com/clusq/clusq/internal/check"
)

func TestEachBrokenPromiseIsReported(t *testing.T) {
	type arrival struct {
		place        string
		number, copy int
	}
	for name, c := range map[string]struct {
		rule     Rule
		copies   int
		outcome  Outcome
		arrivals []arrival
		want     map[Kind]int
	}{
		"confirmed, once":           {Bound, 1, Confirmed, []arrival{{"A", 0, 0}, {"A", 1, 0}}, nil},
		"unknown, at most once":     {Bound, 1, Unknown, []arrival{{"A", 1, 0}}, nil},
		"loose, anywhere":           {Loose, 1, Confirmed, []arrival{{"A", 1, 0}, {"B", 0, 0}}, nil},
		"confirmed, never":          {Loose, 1, Confirmed, []arrival{{"A", 0, 0}}, map[Kind]int{Lost: 1}},
		"unknown, twice":            {Loose, 1, Unknown, []arrival{{"A", 0, 0}, {"B", 0, 0}}, map[Kind]int{Doubled: 1}},
		"refused, once":             {Loose, 1, Refused, []arrival{{"A", 0, 0}}, map[Kind]int{Unwanted: 1}},
		"bound, on two instances":   {Bound, 1, Confirmed, []arrival{{"A", 0, 0}, {"B", 1, 0}}, map[Kind]int{Scattered: 1}},
		"bound, backwards":          {Bound, 1, Confirmed, []arrival{{"A", 1, 0}, {"A", 0, 0}}, map[Kind]int{Disordered: 1}},
		"half a unit":               {Whole, 1, Unknown, []arrival{{"A", 0, 0}}, map[Kind]int{Torn: 1}},
		"half of what a relay puts": {Loose, 2, Unknown, []arrival{{"A", 0, 1}}, map[Kind]int{Torn: 1}},
		"a copy that nobody made":   {Loose, 1, Unknown, []arrival{{"A", 0, 1}}, map[Kind]int{Garbled: 1}},
	} {
		var l Ledger
		ids := l.NewStream("S", c.rule, c.copies).NewSet().Add(2)
		l.Settle(c.outcome, ids...)
		for _, a := range c.arrivals {
			l.Arrive(a.place, Copy(ids[a.number].Body(), a.copy))
		}
		l.Close()
		counts, _ := l.Violations()
		check.Equal(t, name, counts, c.want)
	}
}

func TestAChangedBodyIsReported(t *testing.T) {
	var l Ledger
	body := l.NewStream("S", Loose, 1).NewSet().Add(1)[0].Body()
	l.Arrive("A", body[:len(body)-1])
	body[len(body)-1] ^= 1
	l.Arrive("A", body)
	l.Arrive("A", nil)
	counts, _ := l.Violations()
	check.Equal(t, "violations", counts, map[Kind]int{Garbled: 3})
}
