package transmit

import (
	"cmp"
	"slices"
	"sync/atomic"

	"github.com/clusq/clusq/internal/catalog"
	"github.com/clusq/clusq/internal/object"
	"github.com/clusq/clusq/internal/wildcard"
)

// A cluster channel's messages are in its lane, whichever transmission queue they count toward.
// So a switch moves no message, and can neither lose nor reorder one.

const ownQueuePrefix = "SYSTEM.CLUSTER.TRANSMIT."

// assigner gives each cluster channel its transmission queue. It is safe for concurrent use.
type assigner struct{ current atomic.Pointer[assignment] }

type assignment struct {
	// claims has the queues with a CLCHNAME, the most specific first.
	claims    []*object.Definition
	own       map[string]string // By channel: the queues that DEFCLXQ(CHANNEL) has made.
	ownQueues bool
}

func (a *assigner) read(definitions *catalog.Catalog) {
	now := &assignment{own: map[string]string{}, ownQueues: definitions.Manager().Text(object.DefaultClusterQueues) == "CHANNEL"}
	for _, d := range definitions.Match(object.Queues, "*") {
		switch pattern := d.Text(object.ClusterChannels); {
		case pattern == "" || d.IsTemplate():
		case d.Name == ownQueuePrefix+pattern && d.Text(object.DefinitionType) == object.PermanentDynamic:
			now.own[pattern] = d.Name
		default:
			now.claims = append(now.claims, d)
		}
	}
	slices.SortStableFunc(now.claims, func(a, b *object.Definition) int {
		return wildcard.CompareShapes(a.Text(object.ClusterChannels), b.Text(object.ClusterChannels))
	})
	a.current.Store(now)
}

// queueOf also says whether the channel should have a queue of its own, and has none yet.
func (a *assigner) queueOf(id Lane) (name string, lacking bool) {
	if id.Queue != "" {
		return id.Queue, false
	}
	now := a.current.Load()
	for _, d := range now.claims {
		if wildcard.Match(d.Text(object.ClusterChannels), id.Channel) {
			return d.Name, false
		}
	}
	if own := now.own[id.Channel]; own != "" && now.ownQueues {
		return own, false
	}
	return object.ClusterTransmissionQueue, now.ownQueues
}

// QueueOf returns the name of a lane's transmission queue.
func (o *Outbox) QueueOf(id Lane) string {
	name, _ := o.assigner.queueOf(id)
	return name
}

// Provide returns the definition of a lane's transmission queue, or nil, after making it if DEFCLXQ asks for that.
func (o *Outbox) Provide(id Lane) *object.Definition {
	if _, lacking := o.assigner.queueOf(id); lacking && o.catalog.Get(object.Queues, ownQueuePrefix+id.Channel) == nil {
		err := o.catalog.Edit(object.Queues, ownQueuePrefix+id.Channel, func(before *object.Definition) (catalog.Change, error) {
			model := cmp.Or(o.catalog.Get(object.Queues, object.ClusterTransmissionModel), o.catalog.Get(object.Queues, object.ClusterTransmissionQueue))
			return catalog.Change{After: cmp.Or(before, object.New(object.LocalQueue, ownQueuePrefix+id.Channel, append(model.Values(),
				object.Text(object.Usage, "XMITQ"), object.Text(object.DefinitionType, object.PermanentDynamic), object.Text(object.ClusterChannels, id.Channel))...))}, nil
		})
		if err != nil {
			o.assignTrouble.Set(o.log, "a cluster channel cannot have a transmission queue of its own, and uses "+object.ClusterTransmissionQueue+": "+err.Error())
		}
	}
	return o.catalog.Get(object.Queues, o.QueueOf(id))
}

// observe follows switches, and has messages that could not be dead-lettered tried again.
func (o *Outbox) observe(change catalog.Change) {
	d := change.Subject()
	switches := d.Type == object.Manager || d.IsTransmissionQueue() || change.Before.IsTransmissionQueue()
	if switches {
		o.assigner.read(o.catalog)
	} else if d.Name != o.catalog.Manager().Text(object.DeadLetterQueue) && d.Type.Family != object.Channels {
		return
	}
	o.store.View(func() {
		for _, l := range o.lanes {
			l.assign()
			l.unblock()
		}
	})
	o.store.Reseal()
}
