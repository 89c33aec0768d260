package session

import (
	"maps"
	"slices"
	"sync"

	"github.com/clusq/clusq/internal/queue"
	"github.com/clusq/clusq/internal/reason"
)

// unit is a client's unit of work. Each get is kept apart until the end, so that a Cancel can take it back alone.
type unit struct {
	puts *queue.Unit

	mu   sync.Mutex
	gets map[uint64]*queue.Unit // By call. Each is waiting or holds a message, so maxWaiting and MAXUMSGS bound them.
}

func (u *unit) addGet(call uint64, get *queue.Unit) (added bool) {
	u.mu.Lock()
	defer u.mu.Unlock()
	if added = u.gets[call] == nil; added {
		u.gets[call] = get
	}
	return added
}

// dropGet returns whatever a call has taken, with no backout counted, and lets it take no more.
func (u *unit) dropGet(call uint64) {
	u.mu.Lock()
	get := u.gets[call]
	delete(u.gets, call)
	u.mu.Unlock()
	if get != nil {
		get.Abandon()
	}
}

func (u *unit) whole() *queue.Unit {
	u.mu.Lock()
	defer u.mu.Unlock()
	for _, call := range slices.Sorted(maps.Keys(u.gets)) {
		u.puts.Absorb(u.gets[call])
	}
	return u.puts
}

func (c *connection) unit(number uint64) (*unit, error) {
	if c.units[number] == nil {
		if len(c.units) >= maxUnits {
			return nil, reason.Errorf(reason.UnitTooLarge, "this connection has %d units of work open; commit or back out some", maxUnits)
		}
		c.units[number] = &unit{puts: c.work.Begin(), gets: map[uint64]*queue.Unit{}}
	}
	return c.units[number], nil
}

// endUnit gives an empty unit for a number that has not been used.
func (c *connection) endUnit(number uint64) *queue.Unit {
	u := c.units[number]
	if delete(c.units, number); u == nil {
		return c.work.Begin()
	}
	return u.whole()
}
