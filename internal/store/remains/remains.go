// Package remains reads Pebble's logs and tables one by one, and goes on past damage.
// It serves to name a damaged file, and to salvage a store that Pebble refuses.
package remains

import (
	"bytes"
	"cmp"
	"container/heap"
	"iter"
	"slices"

	"github.com/cockroachdb/pebble/v2"
)

// Write is one version of a key. The Value of a deleted range is its end.
type Write struct {
	Key, Value []byte
	Kind       pebble.InternalKeyKind
	// Sequence is higher for a later one.
	Sequence uint64
}

func compare(a, b Write) int {
	return cmp.Or(bytes.Compare(a.Key, b.Key), cmp.Compare(b.Sequence, a.Sequence))
}

// Merge visits, in order, the newest value of each key that has not been deleted.
func Merge(tables []*Table, logged []Write, visit func(key, value []byte) error) error {
	var ranges, points []Write
	for _, w := range logged {
		if w.Kind == pebble.InternalKeyKindRangeDelete {
			ranges = append(ranges, w)
		} else {
			points = append(points, w)
		}
	}
	slices.SortFunc(points, compare)
	sources := []iter.Seq[Write]{slices.Values(points)}
	for _, t := range tables {
		ranges, sources = append(ranges, t.deletedRanges...), append(sources, t.Writes)
	}
	slices.SortFunc(ranges, compare)
	var (
		last     []byte
		covering []Write
	)
	for w := range inOrder(sources) {
		if bytes.Equal(w.Key, last) {
			continue
		}
		for last = w.Key; len(ranges) > 0 && bytes.Compare(ranges[0].Key, w.Key) <= 0; ranges = ranges[1:] {
			covering = append(covering, ranges[0])
		}
		covering = slices.DeleteFunc(covering, func(r Write) bool { return bytes.Compare(r.Value, w.Key) <= 0 })
		isSet := w.Kind == pebble.InternalKeyKindSet || w.Kind == pebble.InternalKeyKindSetWithDelete
		if isSet && !slices.ContainsFunc(covering, func(r Write) bool { return r.Sequence > w.Sequence }) {
			if err := visit(w.Key, w.Value); err != nil {
				return err
			}
		}
	}
	return nil
}

func inOrder(sources []iter.Seq[Write]) iter.Seq[Write] {
	return func(yield func(Write) bool) {
		var all fronts
		for _, source := range sources {
			next, stop := iter.Pull(source)
			defer stop()
			if w, some := next(); some {
				all = append(all, front{w, next})
			}
		}
		for heap.Init(&all); len(all) > 0 && yield(all[0].Write); {
			var some bool
			if all[0].Write, some = all[0].next(); some {
				heap.Fix(&all, 0)
			} else {
				heap.Pop(&all)
			}
		}
	}
}

type front struct {
	Write
	next func() (Write, bool)
}

type fronts []front

func (f fronts) Len() int           { return len(f) }
func (f fronts) Less(i, j int) bool { return compare(f[i].Write, f[j].Write) < 0 }
func (f fronts) Swap(i, j int)      { f[i], f[j] = f[j], f[i] }
func (*fronts) Push(any)            { panic("the heap only shrinks") }

func (f *fronts) Pop() any {
	*f = (*f)[:len(*f)-1]
	return nil
}
