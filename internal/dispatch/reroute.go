package dispatch

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/clusq/clusq/internal/object"
	"github.com/clusq/clusq/internal/queue"
	"github.com/clusq/clusq/internal/transmit"
	"github.com/clusq/clusq/internal/wake"
	peerv1 "github.com/clusq/clusq/proto/clusq/peer/v1"
	"github.com/clusq/clusq/routing"
)

const (
	rerouteInterval = 50 * time.Millisecond
	// A name that does not resolve holds up the others for at most reroutePatience, once in each unresolvedPause.
	reroutePatience = 300 * time.Millisecond
	unresolvedPause = time.Second
)

// detour is what is remembered of some movable messages from one round to the next.
type detour struct {
	notBefore time.Time
	// together takes those that an administrator has released, so that they stay in order.
	together *route
}

// Reroute moves unbound messages that are stuck to routes that work, until ctx ends.
func (d *Dispatcher) Reroute(ctx context.Context) {
	var detours map[transmit.Movable]*detour
	for ctx.Err() == nil {
		movables, some := d.config.Outbox.Movable()
		earlier, busy := detours, false
		detours = make(map[transmit.Movable]*detour, len(movables))
		for _, m := range movables {
			if detours[m] = earlier[m]; detours[m] == nil {
				detours[m] = &detour{}
			}
			busy = d.reroute(ctx, m, detours[m]) || busy
		}
		if !busy && wake.Sleep(ctx, rerouteInterval) && !some {
			d.config.Outbox.Movables.Wait(ctx, time.Hour)
		}
	}
}

// reroute takes one step, and reports whether there is more to do at once.
func (d *Dispatcher) reroute(ctx context.Context, m transmit.Movable, memory *detour) bool {
	if time.Now().Before(memory.notBefore) {
		return false
	}
	ctx, cancel := context.WithTimeout(ctx, reroutePatience)
	defer cancel()
	p, err := d.plan(ctx, d.rerouteTarget(m), nil)
	if err != nil || p.byDefault {
		memory.notBefore = time.Now().Add(unresolvedPause)
		return false
	}
	candidates := d.survey(p)
	if at := p.find(m.Lane); at >= 0 && (candidates[at].RemovedBy == routing.NoRule || flows(candidates[at]) && !candidates[at].Suspended) {
		return false
	}
	if !d.hasWayOut(p, candidates, m.Inherited) {
		return false
	}
	if memory.together != nil {
		if at := p.find(memory.together.lane); at < 0 || candidates[at].PutDisabled {
			memory.together = nil
		}
	}
	_, more := d.config.Outbox.Reroute(m, fingerprint(p, candidates), func(e *peerv1.Envelope) queue.Parcel {
		message, r := queue.Decode(d.config.Store, e.GetMessage()), memory.together
		if r == nil || !e.GetBound() {
			r, _, _ = d.choose(p, choice{message: message}) // What the exit refuses stays.
			if r == nil || r.lane == m.Lane || !flows(candidates[p.find(r.lane)]) || r.local && e.GetProbe() != 0 {
				return nil
			}
		}
		if e.GetBound() {
			memory.together = r
		}
		if parcel, err := d.pack(course{p, r, e.GetBound() || r.lane.Queue != ""}, message, fromLane, trail{e.GetHops(), e.GetProbe()}); err == nil {
			return parcel
		}
		return nil
	})
	return more
}

// rerouteTarget applies an alias or a transmission queue that has since been given the name of the
// messages' queue manager. That is their only way out if it is gone for good.
func (d *Dispatcher) rerouteTarget(m transmit.Movable) target {
	if m.Chosen {
		return target{routing.Name{Queue: m.To.Queue}, resolved}
	}
	if d.config.Catalog.Get(object.Queues, m.To.Manager) != nil {
		return target{m.To, whole}
	}
	return target{m.To, resolved}
}

// hasWayOut reports whether a candidate that is left works. Messages from before the start also wait for those candidates
// to compare positions: if this store has gone back in time, one of them may have had the messages already.
func (d *Dispatcher) hasWayOut(p *plan, candidates []routing.Candidate, inherited bool) (found bool) {
	vouched := true
	for i, c := range candidates {
		if c.RemovedBy != routing.NoRule || !flows(c) {
			continue
		}
		found = true
		if inherited && !c.Local && !d.config.Outbox.Compared(p.routes[i].lane) {
			vouched = false
			d.config.Channels.Serve(p.routes[i].lane)
		}
	}
	return found && vouched
}

// fingerprint stands for all that a choice goes by.
func fingerprint(p *plan, candidates []routing.Candidate) string {
	var text strings.Builder
	fmt.Fprint(&text, p.generation)
	for c := range slices.Values(candidates) {
		fmt.Fprint(&text, ";", uint8(c.RemovedBy), c.Health, c.Paused, c.Demand)
	}
	return text.String()
}
