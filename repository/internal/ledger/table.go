// Package ledger is the records of one cluster, and the rules by which they change.
// It does no I/O, reads no clock and takes no lock. Records are never changed in place.
package ledger

import (
	"cmp"
	"iter"
	"maps"
	"slices"

	"google.golang.org/protobuf/proto"

	peerv1 "github.com/clusq/clusq/proto/clusq/peer/v1"
)

// Compare orders two versions of one owner's records. Nil comes first.
func Compare(a, b *peerv1.Version) int {
	return cmp.Or(cmp.Compare(a.GetIncarnation(), b.GetIncarnation()), cmp.Compare(a.GetCounter(), b.GetCounter()))
}

// Active reports whether m is a member, rather than the trace of one that has withdrawn.
func Active(m *peerv1.Member) bool { return len(m.GetReceivers()) > 0 || m.GetServerId() != "" }

// Name is something that can be followed and looked up.
type Name struct {
	Kind peerv1.Name_Kind
	Text string
}

// QueueName names a cluster queue.
func QueueName(text string) Name { return Name{peerv1.Name_KIND_QUEUE, text} }

// ManagerName names a queue manager.
func ManagerName(text string) Name { return Name{peerv1.Name_KIND_QUEUE_MANAGER, text} }

// NameOf reads a name from the wire.
func NameOf(n *peerv1.Name) Name { return Name{n.GetKind(), n.GetName()} }

// Proto is the inverse of NameOf.
func (n Name) Proto() *peerv1.Name { return &peerv1.Name{Kind: n.Kind, Name: n.Text} }

// Index maps each key to a set, and holds no empty one.
type Index[K, V comparable] map[K]map[V]struct{}

// Add puts value in key's set.
func (x Index[K, V]) Add(key K, value V) {
	if x[key] == nil {
		x[key] = map[V]struct{}{}
	}
	x[key][value] = struct{}{}
}

// Remove takes value out of key's set.
func (x Index[K, V]) Remove(key K, value V) {
	delete(x[key], value)
	if len(x[key]) == 0 {
		delete(x, key)
	}
}

// Owner is one queue manager's records.
type Owner struct {
	Member *peerv1.Member
	Queues map[string]*peerv1.Queue
}

// Touch is what one step changed of one owner. Before or After is nil if it was or is absent.
type Touch struct {
	QMID          string
	Before, After *peerv1.Member
	// Queues names those that were added, altered or deleted.
	Queues []string
}

// MemberChanged reports whether the member's record differs by more than its counter.
func (t Touch) MemberChanged() bool {
	if t.Before == nil || t.After == nil || t.Before.GetVersion().GetIncarnation() != t.After.GetVersion().GetIncarnation() {
		return true
	}
	before := proto.CloneOf(t.Before)
	before.Version = t.After.GetVersion()
	return !proto.Equal(before, t.After)
}

// Table is owners' records, indexed. It applies no rule.
type Table struct {
	owners       map[string]*Owner
	byName       Index[Name, string]   // QMIDs. Withdrawn members are under their names too.
	byChannel    Index[string, string] // QMIDs, by the names of their receivers.
	repositories map[string]*peerv1.Member
	unconfirmed  map[string]*peerv1.Member
}

// NewTable returns an empty table.
func NewTable() *Table {
	return &Table{
		owners: map[string]*Owner{}, byName: Index[Name, string]{}, byChannel: Index[string, string]{},
		repositories: map[string]*peerv1.Member{}, unconfirmed: map[string]*peerv1.Member{},
	}
}

// Owner returns an owner's records, which the caller must not change, or nil.
func (t *Table) Owner(qmid string) *Owner { return t.owners[qmid] }

// Member returns an owner's own record, or nil.
func (t *Table) Member(qmid string) *peerv1.Member {
	if owner := t.owners[qmid]; owner != nil {
		return owner.Member
	}
	return nil
}

// Owners visits every owner by QMID, in no order.
func (t *Table) Owners() iter.Seq2[string, *Owner] { return maps.All(t.owners) }

// Holders returns the QMIDs that host a queue, or that have or had a queue manager's name.
func (t *Table) Holders(name Name) iter.Seq[string] { return maps.Keys(t.byName[name]) }

// Names returns every name of a kind, in no order.
func (t *Table) Names(kind peerv1.Name_Kind) iter.Seq[string] {
	return func(yield func(string) bool) {
		for name := range t.byName {
			if name.Kind == kind && !yield(name.Text) {
				return
			}
		}
	}
}

// Repositories returns the members that hold a full repository, in no order.
func (t *Table) Repositories() iter.Seq[*peerv1.Member] { return maps.Values(t.repositories) }

// Unconfirmed returns the members that have not sent their records since a recovery, in no order.
func (t *Table) Unconfirmed() iter.Seq[*peerv1.Member] { return maps.Values(t.unconfirmed) }

// Namesakes returns the other active members that have m's name, by QMID.
func (t *Table) Namesakes(m *peerv1.Member) []string {
	return t.others(m, t.byName[ManagerName(m.GetName())])
}

func (t *Table) others(m *peerv1.Member, qmids map[string]struct{}) []string {
	return slices.DeleteFunc(slices.Sorted(maps.Keys(qmids)), func(qmid string) bool {
		return qmid == m.GetQmid() || !Active(m) || !Active(t.Member(qmid))
	})
}

// Put applies a change, whatever its version.
func (t *Table) Put(change *peerv1.Change) Touch {
	qmid := change.GetMember().GetQmid()
	owner := t.owners[qmid]
	if owner == nil {
		owner = &Owner{Queues: map[string]*peerv1.Queue{}}
		t.owners[qmid] = owner
	}
	touch := Touch{QMID: qmid, Before: owner.Member, After: change.GetMember()}
	t.setMember(qmid, owner, change.GetMember())
	deleted := change.GetDeletedQueues()
	if change.GetBase() == nil {
		stale := maps.Clone(owner.Queues)
		for _, queue := range change.GetQueues() {
			delete(stale, queue.GetName())
		}
		deleted = slices.Collect(maps.Keys(stale))
	}
	for _, name := range deleted {
		if owner.Queues[name] != nil {
			delete(owner.Queues, name)
			t.byName.Remove(QueueName(name), qmid)
			touch.Queues = append(touch.Queues, name)
		}
	}
	for _, queue := range change.GetQueues() {
		if name := queue.GetName(); !proto.Equal(owner.Queues[name], queue) {
			owner.Queues[name] = queue
			t.byName.Add(QueueName(name), qmid)
			touch.Queues = append(touch.Queues, name)
		}
	}
	return touch
}

// Delete forgets an owner altogether.
func (t *Table) Delete(qmid string) Touch {
	touch := Touch{QMID: qmid}
	if owner := t.owners[qmid]; owner != nil {
		touch.Before = owner.Member
		for name := range owner.Queues {
			t.byName.Remove(QueueName(name), qmid)
			touch.Queues = append(touch.Queues, name)
		}
		t.setMember(qmid, owner, nil)
		delete(t.owners, qmid)
	}
	return touch
}

func (t *Table) setMember(qmid string, owner *Owner, member *peerv1.Member) {
	t.byName.Remove(ManagerName(owner.Member.GetName()), qmid)
	for _, receiver := range owner.Member.GetReceivers() {
		t.byChannel.Remove(receiver.GetChannel(), qmid)
	}
	delete(t.repositories, qmid)
	delete(t.unconfirmed, qmid)

	owner.Member = member
	if member.GetName() != "" {
		t.byName.Add(ManagerName(member.GetName()), qmid)
	}
	for _, receiver := range member.GetReceivers() {
		t.byChannel.Add(receiver.GetChannel(), qmid)
	}
	if member.GetServerId() != "" {
		t.repositories[qmid] = member
	}
	if member.GetUnconfirmed() {
		t.unconfirmed[qmid] = member
	}
}

// Whole returns all of a present owner's records as one change.
func (t *Table) Whole(qmid string) *peerv1.Change {
	owner := t.owners[qmid]
	return Delta(owner, nil, slices.Sorted(maps.Keys(owner.Queues)))
}

// Delta returns the change that brings a copy at base up to owner, given the queues that differ.
func Delta(owner *Owner, base *peerv1.Version, queues []string) *peerv1.Change {
	change := &peerv1.Change{Member: owner.Member, Base: base}
	for _, name := range queues {
		if queue := owner.Queues[name]; queue != nil {
			change.Queues = append(change.Queues, queue)
		} else {
			change.DeletedQueues = append(change.DeletedQueues, name)
		}
	}
	return change
}
