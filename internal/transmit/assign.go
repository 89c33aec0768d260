package transmit

import (
	"cmp"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/clusq/clusq/internal/catalog"
	"github.com/clusq/clusq/internal/object"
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
		return bySpecificity(a.Text(object.ClusterChannels), b.Text(object.ClusterChannels))
	})
	a.current.Store(now)
}

// bySpecificity puts first the pattern that has a character where the other first has an asterisk.
func bySpecificity(a, b string) int {
	shape := func(pattern string) string {
		return strings.Map(func(c rune) rune { return map[bool]rune{false: '0', true: '1'}[c == '*'] }, pattern)
	}
	a, b = shape(a), shape(b)
	if strings.Contains(a, "1") && strings.Contains(b, "1") {
		a, b = a+"2", b+"2" // Of A* and A*B, the longer says more.
	} else if strings.Contains(a, "1") != strings.Contains(b, "1") {
		return cmp.Compare(strings.Count(a, "1"), strings.Count(b, "1"))
	}
	return cmp.Compare(a, b)
}

func matchesWildcards(pattern, name string) bool {
	parts := strings.Split(pattern, "*")
	if len(parts) == 1 {
		return name == pattern
	}
	name, found := strings.CutPrefix(name, parts[0])
	for _, part := range parts[1 : len(parts)-1] {
		if found {
			_, name, found = strings.Cut(name, part)
		}
	}
	return found && strings.HasSuffix(name, parts[len(parts)-1])
}

// queueOf also says whether the channel should have a queue of its own, and has none yet.
func (a *assigner) queueOf(id Lane) (name string, lacking bool) {
	if id.Queue != "" {
		return id.Queue, false
	}
	now := a.current.Load()
	for _, d := range now.claims {
		if matchesWildcards(d.Text(object.ClusterChannels), id.Channel) {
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
