package store

import "github.com/cockroachdb/pebble/v2"

// IndexPrefixBytes is how much of a key in SpaceIndex or SpaceFleetingIndex says what it is looked up by.
const IndexPrefixBytes = 35

func isIndexKey(key []byte) bool {
	return len(key) > IndexPrefixBytes && (Space(key[0]) == SpaceIndex || Space(key[0]) == SpaceFleetingIndex)
}

// keyOrder is the order of bytes. It also tells Pebble which part of an index key to put in a table's filter.
// Pebble opens no store that was written under another, so a change here is one of the data folder's format.
var keyOrder = func() *pebble.Comparer {
	order := *pebble.DefaultComparer
	order.Name = "clusq.1"
	order.Split = func(key []byte) int {
		if isIndexKey(key) {
			return IndexPrefixBytes
		}
		return len(key)
	}
	return &order
}()

// apart has the spaces, in order, that share no table with another. Messages come in the order of their
// keys, so a table of nothing else can move down Pebble's levels without being written again. That leaves
// compaction free for the indexes, whose keys come in no order, and which are slow to search while it lags.
var apart = []Space{SpaceIndex, SpaceFleetingIndex, SpacePersistent, SpaceNonPersistent}

// endOfTable gives the key before which a table must end, if it starts at first.
func endOfTable(first []byte) (_ pebble.SpanPolicy, end []byte, _ error) {
	for _, space := range apart {
		for _, boundary := range []Space{space, space + 1} {
			if len(first) == 0 || Space(first[0]) < boundary {
				return pebble.SpanPolicy{}, boundary.Key(), nil
			}
		}
	}
	return pebble.SpanPolicy{}, nil, nil
}
