package gossip

import (
	"crypto/rand"
	"encoding/json"
	"log/slog"
	"maps"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/memberlist"

	"github.com/clusq/clusq/internal/wake"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

// memory is how long a member that is down, and that the repository does not name, is remembered.
const memory = time.Hour

// metadata travels with each member, in at most 512 bytes.
type metadata struct {
	Name string `json:"name"`
	// Run changes at each start, so that a restart too quick to be noticed is still news.
	Run     string `json:"run"`
	Leaving bool   `json:"leaving,omitempty"`
}

type sighting struct {
	liveness clusqv1.Liveness
	since    time.Time
	// name and address are known only of those that memberlist has seen.
	name, address string
}

// table is our own copy of a pool's members: memberlist's cannot be read without a race.
// memberlist calls it under its own lock, so it must not call back.
type table struct {
	config  *Config
	log     *slog.Logger
	run     string
	leaving atomic.Bool
	news    *wake.Broadcast

	mu       sync.RWMutex
	members  map[string]sighting
	alive    int       // Others, not this one.
	answered time.Time // The last answer over UDP, or the last time that none could be expected.
}

func newTable(config *Config, log *slog.Logger, news *wake.Broadcast) *table {
	return &table{config: config, news: news, log: log, run: rand.Text()[:8], members: map[string]sighting{}}
}

func (t *table) lookUp(qmid string) sighting {
	t.mu.RLock()
	defer t.mu.RUnlock()
	return t.members[qmid]
}

// presume records our own call to a member that memberlist has never seen, as when it died before this one started.
func (t *table) presume(qmid string, reachable bool) {
	seen := sighting{since: time.Now()}
	if !reachable {
		seen.liveness = clusqv1.Liveness_LIVENESS_DEAD
	}
	t.mu.Lock()
	if before := t.members[qmid]; before.address == "" && (before.since.IsZero() || before.liveness != seen.liveness) {
		t.members[qmid] = seen
	}
	t.mu.Unlock()
	t.news.Notify()
}

func (t *table) forgetAllBut(roster Roster) {
	t.mu.Lock()
	defer t.mu.Unlock()
	maps.DeleteFunc(t.members, func(qmid string, seen sighting) bool {
		return seen.liveness != clusqv1.Liveness_LIVENESS_ALIVE && roster.Others[qmid] == nil && time.Since(seen.since) > memory
	})
}

func (t *table) unansweredFor() time.Duration {
	t.mu.RLock()
	defer t.mu.RUnlock()
	if t.alive == 0 {
		return 0
	}
	return time.Since(t.answered)
}

func (t *table) record(node *memberlist.Node, liveness clusqv1.Liveness) {
	const alive = clusqv1.Liveness_LIVENESS_ALIVE
	if t.leaving.Load() {
		return // memberlist's timers outlive it.
	}
	var meta metadata
	if json.Unmarshal(node.Meta, &meta) == nil && meta.Leaving {
		liveness = clusqv1.Liveness_LIVENESS_LEFT
	}
	other := node.Name != t.config.QMID
	t.mu.Lock()
	before := t.members[node.Name].liveness
	t.members[node.Name] = sighting{liveness, time.Now(), meta.Name, node.Address()}
	if t.alive == 0 {
		t.answered = time.Now()
	}
	if other && before == alive {
		t.alive--
	}
	if other && liveness == alive {
		t.alive++
	}
	t.mu.Unlock()
	t.news.Notify()

	switch {
	case !other:
	case liveness == alive:
		if before != alive && before != clusqv1.Liveness_LIVENESS_UNSPECIFIED {
			t.log.Info("a member is back", "member", meta.Name)
		}
		t.config.OnAlive(meta.Name)
	case before == alive && liveness == clusqv1.Liveness_LIVENESS_LEFT:
		t.log.Info("a member has stopped", "member", meta.Name)
	case before == alive:
		t.log.Warn("a member does not answer", "member", meta.Name)
	}
}

func (t *table) NotifyJoin(node *memberlist.Node)   { t.record(node, clusqv1.Liveness_LIVENESS_ALIVE) }
func (t *table) NotifyUpdate(node *memberlist.Node) { t.record(node, clusqv1.Liveness_LIVENESS_ALIVE) }
func (t *table) NotifyLeave(node *memberlist.Node)  { t.record(node, clusqv1.Liveness_LIVENESS_DEAD) }

// NotifyPingComplete is called only for answers that come directly, over UDP.
func (t *table) NotifyPingComplete(*memberlist.Node, time.Duration, []byte) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.answered = time.Now()
}

func (t *table) NodeMeta(int) []byte {
	encoded, _ := json.Marshal(metadata{Name: t.config.Name, Run: t.run, Leaving: t.leaving.Load()}) // Strings always encode.
	return encoded
}

// The rest of memberlist's delegates: we gossip nothing of our own.

func (t *table) AckPayload() []byte              { return nil }
func (t *table) NotifyMsg([]byte)                {}
func (t *table) GetBroadcasts(int, int) [][]byte { return nil }
func (t *table) LocalState(bool) []byte          { return nil }
func (t *table) MergeRemoteState([]byte, bool)   {}
