package routing

import (
	"fmt"
	"slices"
	"strings"

	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

// Name is what a message is addressed to. An empty Manager is wherever the queue is.
type Name struct{ Queue, Manager string }

// String gives QUEUE@MANAGER, or the queue alone if Manager is empty.
func (n Name) String() string {
	if n.Manager == "" {
		return n.Queue
	}
	return n.Queue + "@" + n.Manager
}

// Kind is the type of a queue definition.
type Kind uint8

// The kinds.
const (
	Undefined Kind = iota
	Local
	Model
	Transmission
	// ClusterTransmission is a transmission queue that cluster channels serve.
	ClusterTransmission
	// Alias has a Target.Queue.
	Alias
	// Remote has a Target, and perhaps a Via. Without a Target.Queue it is an alias of a queue manager.
	Remote
)

// Definition is what name resolution needs of a queue definition.
type Definition struct {
	Kind   Kind
	Target Name
	Via    string
}

// Definitions are those of one queue manager.
type Definitions interface {
	Queue(name string) Definition
}

// Resolver resolves names on one queue manager.
type Resolver struct {
	// Manager is its name, and DefaultVia its DEFXMITQ.
	Manager, DefaultVia string
	Definitions         Definitions
}

// End is the kind of place at which a queue manager's own definitions leave a name.
type End uint8

// The ends.
const (
	// AtLocalQueue: the queue is here, and may have other instances in a cluster.
	AtLocalQueue End = iota
	// AtTransmissionQueue: the message waits on Via.
	AtTransmissionQueue
	// AtClusterQueue: only a cluster can know the queue.
	AtClusterQueue
	// AtClusterManager: only a cluster can know the queue manager. If none does, see Resolver.Default.
	AtClusterManager
)

// Step is one definition that has been applied.
type Step struct {
	Name string
	Definition
}

// Path is how far a name resolves without a cluster.
type Path struct {
	// Steps are in order. The first gives a message its defaults, and each must allow puts.
	Steps []Step
	End   End
	// To is the name at the end. Its Manager is empty, unless that is another queue manager.
	To  Name
	Via string
	// Pinned is true if this queue manager was named, so that a local instance is the only one.
	Pinned bool
}

// Refusal is why a name does not resolve.
type Refusal struct {
	Reason clusqv1.Reason
	Cause  string
}

func (r *Refusal) Error() string { return r.Cause }

func refuse(reason clusqv1.Reason, format string, args ...any) error {
	return &Refusal{reason, fmt.Sprintf(format, args...)}
}

// Resolve applies the queue manager's aliases and remote definitions. After a *Refusal the path shows how far it came.
func (r Resolver) Resolve(name Name) (p Path, err error) {
	p.To = name
	for done := false; !done && err == nil; {
		if p.To.Manager == r.Manager {
			p.To.Manager, p.Pinned = "", true
		}
		if p.To.Manager == "" {
			done, err = r.resolveQueue(&p)
		} else {
			done, err = r.resolveManager(&p)
		}
	}
	return p, err
}

func (p *Path) passed(name string) bool {
	return slices.ContainsFunc(p.Steps, func(s Step) bool { return s.Name == name })
}

func (p *Path) last() (s Step) {
	if len(p.Steps) > 0 {
		s = p.Steps[len(p.Steps)-1]
	}
	return s
}

func (r Resolver) loop(p *Path, name string) error {
	var names []string
	for _, s := range p.Steps {
		names = append(names, s.Name)
	}
	return refuse(clusqv1.Reason_REASON_UNKNOWN_REMOTE_Q_MGR, "the definitions on %s form a loop: %s -> %s; alter one of them", r.Manager, strings.Join(names, " -> "), name)
}

func (r Resolver) resolveQueue(p *Path) (done bool, err error) {
	name, from := p.To.Queue, p.last()
	d := r.Definitions.Queue(name)
	switch {
	case d.Kind == Undefined && p.Pinned && from.Kind != Alias:
		return true, refuse(clusqv1.Reason_REASON_UNKNOWN_OBJECT_NAME, "no queue %s on %s", name, r.Manager)
	case d.Kind == Undefined, d.Kind == Alias && from.Kind == Alias, d.Kind == Remote && from.Name == name && !p.Pinned:
		// An alias never leads to a local alias, and so may have the name of the cluster queue that it stands for.
		p.End = AtClusterQueue
		return true, nil
	case d.Kind == Model && from.Kind == Alias:
		return true, refuse(clusqv1.Reason_REASON_ALIAS_BASE_Q_TYPE_ERROR, "the alias %s leads to the model queue %s; give it a local, remote or cluster queue as its TARGET", from.Name, name)
	case d.Kind == Model:
		return true, refuse(clusqv1.Reason_REASON_OPTION_NOT_VALID_FOR_TYPE, "%s is a model queue, which holds no messages; open it to make a queue", name)
	case d.Kind == Transmission || d.Kind == ClusterTransmission:
		return true, refuse(clusqv1.Reason_REASON_OPTION_NOT_VALID_FOR_TYPE, "%s is a transmission queue, which only channels use; name the queue that the message is for", name)
	case p.passed(name):
		return true, r.loop(p, name)
	}
	p.Steps = append(p.Steps, Step{name, d})
	switch {
	case d.Kind == Local:
		p.End = AtLocalQueue
		return true, nil
	case d.Kind == Alias && d.Target.Queue == "":
		return true, refuse(clusqv1.Reason_REASON_UNKNOWN_ALIAS_BASE_Q, "the alias %s on %s has no TARGET; give it one", name, r.Manager)
	case d.Kind == Alias:
		p.To.Queue = d.Target.Queue
		return false, nil
	case d.Target.Queue == "":
		return true, refuse(clusqv1.Reason_REASON_REMOTE_Q_NAME_ERROR, "%s has no RNAME, and so stands for a queue manager; name it as the queue manager, together with a queue", name)
	}
	p.To, p.Pinned = d.Target, false
	return r.resolveVia(p, d.Via)
}

func (r Resolver) resolveManager(p *Path) (done bool, err error) {
	name := p.To.Manager
	d := r.Definitions.Queue(name)
	switch {
	case d.Kind == Transmission:
		return r.resolveVia(p, name)
	case d.Kind == Alias && r.Definitions.Queue(d.Target.Queue).Kind == Transmission:
		p.Steps = append(p.Steps, Step{name, d})
		return r.resolveVia(p, d.Target.Queue)
	case d.Kind != Remote || d.Target.Queue != "" || p.last().Name == name:
		// An alias may have the name of the queue manager that it stands for.
		p.End = AtClusterManager
		return true, nil
	case p.passed(name):
		return true, r.loop(p, name)
	}
	p.Steps, p.To.Manager = append(p.Steps, Step{name, d}), d.Target.Manager
	return r.resolveVia(p, d.Via)
}

// resolveVia leaves a cluster's transmission queue to the cluster, whose channels choose their own.
func (r Resolver) resolveVia(p *Path, via string) (done bool, err error) {
	if via == "" || p.To.Manager == r.Manager || r.Definitions.Queue(via).Kind == ClusterTransmission {
		return false, nil
	}
	return true, r.transmit(p, via, "the XMITQ of "+p.last().Name,
		clusqv1.Reason_REASON_UNKNOWN_XMIT_Q, clusqv1.Reason_REASON_XMIT_Q_TYPE_ERROR, clusqv1.Reason_REASON_XMIT_Q_USAGE_ERROR)
}

func (r Resolver) transmit(p *Path, via, role string, unknown, wrongType, wrongUsage clusqv1.Reason) error {
	switch d := r.Definitions.Queue(via); d.Kind {
	case Transmission:
		p.Steps, p.End, p.Via = append(slices.Clip(p.Steps), Step{via, d}), AtTransmissionQueue, via
		return nil
	case Undefined:
		return refuse(unknown, "%s is %s, which is not defined on %s; define it as a local queue with USAGE(XMITQ)", role, via, r.Manager)
	case Local:
		return refuse(wrongUsage, "%s is %s, which is an ordinary queue; give it USAGE(XMITQ)", role, via)
	default:
		return refuse(wrongType, "%s is %s, which is not a transmission queue outside the clusters; name one that is", role, via)
	}
}

// Default goes on with a path that has ended at a queue manager which no cluster knows. It needs a DefaultVia.
func (r Resolver) Default(p Path) (Path, error) {
	err := r.transmit(&p, r.DefaultVia, "the DEFXMITQ of "+r.Manager,
		clusqv1.Reason_REASON_UNKNOWN_DEF_XMIT_Q, clusqv1.Reason_REASON_DEF_XMIT_Q_TYPE_ERROR, clusqv1.Reason_REASON_DEF_XMIT_Q_USAGE_ERROR)
	return p, err
}

// Unknown is the refusal for a path that has ended at a queue which no cluster knows. where says who was asked.
func (r Resolver) Unknown(p Path, where string) error {
	switch from := p.last(); {
	case r.Definitions.Queue(p.To.Queue).Kind == Alias:
		return refuse(clusqv1.Reason_REASON_ALIAS_BASE_Q_TYPE_ERROR, "the alias %s leads to the alias %s, which could form a loop; give it a local, remote or cluster queue as its TARGET", from.Name, p.To.Queue)
	case from.Kind == Alias:
		return refuse(clusqv1.Reason_REASON_UNKNOWN_ALIAS_BASE_Q, "the alias %s leads to %s, and there is no such queue on %s%s", from.Name, p.To.Queue, r.Manager, where)
	case from.Name == p.To.Queue:
		return r.loop(&p, from.Name)
	}
	return refuse(clusqv1.Reason_REASON_UNKNOWN_OBJECT_NAME, "no queue %s on %s%s", p.To.Queue, r.Manager, where)
}

// ReplyTo fills in the queue manager for replies, and applies a reply-to alias, if none is named.
func (r Resolver) ReplyTo(name Name) Name {
	if name.Queue == "" || name.Manager != "" {
		return name
	}
	if d := r.Definitions.Queue(name.Queue); d.Kind == Remote && d.Target.Queue != "" {
		name = d.Target
	}
	if name.Manager == "" {
		name.Manager = r.Manager
	}
	return name
}
