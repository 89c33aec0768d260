package dispatch

import (
	"slices"

	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
	"github.com/clusq/clusq/routing"
)

// choice is what a choice among a plan's routes goes by.
type choice struct {
	message *clusqv1.Message // Nil at an open.
	// lasting has it look at the channels even if it just has.
	lasting bool
	// dry moves no counter.
	dry bool
}

// choose fails with routing.ErrPutDisabled, or with the exit's refusal. byExit is true if the exit has named the route.
func (d *Dispatcher) choose(p *plan, c choice) (r *route, byExit bool, err error) {
	if !p.balanced {
		return p.routes[0], false, nil // If it is put-disabled, the put says so.
	}
	p.mu.Lock()
	d.examine(p, c.lasting || c.dry || p.exit != nil && len(p.routes) == 1)
	var chosen int
	candidates := p.candidates
	if c.dry {
		candidates = slices.Clone(candidates)
	}
	if key := c.message.GetKey(); key != "" {
		chosen, err = routing.ChooseByKey(candidates, key)
	} else {
		chosen, err = routing.Choose(candidates, p.policy)
	}
	if p.exit != nil {
		candidates = slices.Clone(candidates) // The exit runs without the lock.
	}
	p.mu.Unlock()

	if p.exit != nil {
		named, failure := p.exit.consult(p, d.describeAll(p, candidates), chosen, c.message)
		if failure != nil {
			return nil, false, failure
		}
		if byExit = named >= 0; byExit {
			chosen, err = named, nil
		}
	}
	if err != nil {
		return nil, false, err
	}
	if r = p.routes[chosen]; r.lastUse != nil && !c.dry {
		r.lastUse.Store(d.turns.Add(1))
	}
	return r, byExit, nil
}
