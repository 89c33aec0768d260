package channels

import (
	"slices"
	"strings"
	"sync/atomic"

	"github.com/clusq/clusq/internal/nameset"
	"github.com/clusq/clusq/internal/transport/channel"
)

// stops is the channels that may not run. A key without a partner stands for all of its name.
type stops struct {
	set        *nameset.Set // "CHANNEL", or "CHANNEL PARTNER".
	generation atomic.Uint64
}

func stopID(key channel.Key) string { return strings.TrimSpace(key.Channel + " " + key.Partner) }

func (s *stops) has(key channel.Key) bool {
	return len(s.set.All()) > 0 && (s.set.Has(key.Channel) || s.set.Has(stopID(key)))
}

func (s *stops) all() (keys []channel.Key) {
	for _, id := range s.set.All() {
		var key channel.Key
		key.Channel, key.Partner, _ = strings.Cut(id, " ")
		keys = append(keys, key)
	}
	return keys
}

func (s *stops) add(key channel.Key) {
	s.set.Put(true, stopID(key))
	s.generation.Add(1)
}

func (s *stops) lift(key channel.Key) {
	s.set.Put(false, slices.DeleteFunc(slices.Clone(s.set.All()), func(id string) bool {
		return id != stopID(key) && !strings.HasPrefix(id, stopID(key)+" ")
	})...)
	s.generation.Add(1)
}
