package access

import (
	"github.com/clusq/clusq/internal/authrec"
	"github.com/clusq/clusq/internal/catalog"
	"github.com/clusq/clusq/internal/object"
)

// ownersRights leaves out CHG, with which a dynamic queue could be advertised, or stream into another.
const ownersRights = authrec.Browse | authrec.Clear | authrec.Delete | authrec.Display | authrec.Get | authrec.Inquire | authrec.Put

// Own gives it the use of a dynamic queue that it has made. A permanent one gets an authority record.
func (p *Principal) Own(queue string, permanent bool) error {
	switch {
	case p.Administers():
	case permanent:
		return p.guard.Policy.Grant([]authrec.Key{{Kind: authrec.Queue, Profile: queue, Entity: authrec.Entity{Name: p.User}}}, ownersRights, 0)
	default:
		p.guard.owners.Store(queue, p.User)
	}
	return nil
}

// Disown ends the authority over a permanent dynamic queue that has been deleted.
func (p *Principal) Disown(queue string) error { return p.guard.Policy.Forget(authrec.Queue, queue) }

// Observe ends the authority over a temporary queue with the queue. It is an observer of the catalog.
func (g *Guard) Observe(change catalog.Change) {
	if change.After == nil && change.Before.Type == object.LocalQueue {
		g.owners.Delete(change.Before.Name)
	}
}
