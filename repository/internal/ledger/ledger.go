package ledger

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/clusq/clusq/internal/conname"
	"github.com/clusq/clusq/internal/name"
	peerv1 "github.com/clusq/clusq/proto/clusq/peer/v1"
)

// A cluster refuses records past these bounds. Owners that have withdrawn count:
// their last version is kept, so that no older copy can bring them back.
const (
	maxOwners         = 100_000
	maxQueuesPerOwner = 100_000
	maxReceivers      = 256
)

// Ledger is a table that changes only by the cluster's rules. Given the same
// commands in the same order, all ledgers agree.
type Ledger struct {
	*Table
	cluster  string
	removals map[string]*peerv1.Removal
	// losses has only versions above what is held of each owner, and no active owner.
	losses  map[string]*peerv1.Version
	charter *Charter
}

// New returns an empty ledger.
func New(cluster string) *Ledger {
	return &Ledger{Table: NewTable(), cluster: cluster, charter: NewCharter(cluster), removals: map[string]*peerv1.Removal{}, losses: map[string]*peerv1.Version{}}
}

// Removal returns the last decision on a QMID, or nil.
func (l *Ledger) Removal(qmid string) *peerv1.Removal { return l.removals[qmid] }

// Removals returns every decision, by QMID.
func (l *Ledger) Removals() []*peerv1.Removal {
	return slices.SortedFunc(maps.Values(l.removals), func(a, b *peerv1.Removal) int { return cmp.Compare(a.GetQmid(), b.GetQmid()) })
}

// Contents returns everything, in an order that depends on nothing else.
func (l *Ledger) Contents() *peerv1.Contents {
	contents := &peerv1.Contents{Removals: l.Removals(), Losses: l.allLosses(), Rules: l.charter.Rules()}
	for _, qmid := range slices.Sorted(maps.Keys(l.owners)) {
		contents.Owners = append(contents.Owners, l.Whole(qmid))
	}
	return contents
}

// Apply carries out a command. A verdict of committed means that the ledger now reflects it.
func (l *Ledger) Apply(command *peerv1.Command) (*peerv1.Verdict, []Touch) {
	switch kind := command.GetKind().(type) {
	case *peerv1.Command_Publish:
		return l.judge(kind.Publish)
	case *peerv1.Command_Decide:
		return verdict(peerv1.Verdict_KIND_COMMITTED), l.decide(kind.Decide)
	case *peerv1.Command_Absorb:
		return verdict(peerv1.Verdict_KIND_COMMITTED), l.absorb(kind.Absorb)
	}
	return Refusal(nil, "the full repositories do not know this command; upgrade them"), nil
}

func verdict(kind peerv1.Verdict_Kind) *peerv1.Verdict { return &peerv1.Verdict{Kind: kind} }

// Refusal makes a verdict. held is the record under which the owner stays a member, if any.
func Refusal(held *peerv1.Member, format string, args ...any) *peerv1.Verdict {
	refusal := &peerv1.Verdict{Kind: peerv1.Verdict_KIND_REFUSED, Refusal: fmt.Sprintf(format, args...)}
	if Active(held) {
		refusal.Held = held.GetVersion()
	}
	return refusal
}

func (l *Ledger) place(change *peerv1.Change) (*peerv1.Verdict, []Touch) {
	member := change.GetMember()
	held := l.Member(member.GetQmid())
	switch {
	case l.removals[member.GetQmid()].GetRemoved():
		return Refusal(nil, "%s was removed from cluster %s; to let it back, run RESET CLUSTER(%s) QMID('%s') ACTION(READMIT) on a full repository",
			member.GetName(), l.cluster, name.Quote(l.cluster), member.GetQmid()), nil
	case l.Buried(member.GetQmid(), member.GetVersion()):
		return &peerv1.Verdict{Kind: peerv1.Verdict_KIND_SUPERSEDED, Held: l.removals[member.GetQmid()].GetFloor()}, nil
	case held != nil && held.GetRun() != member.GetRun() && held.GetVersion().GetIncarnation() >= member.GetVersion().GetIncarnation():
		return &peerv1.Verdict{Kind: peerv1.Verdict_KIND_SUPERSEDED, Held: held.GetVersion()}, nil
	case held != nil && Compare(held.GetVersion(), member.GetVersion()) >= 0 && !confirms(member, held):
		return verdict(peerv1.Verdict_KIND_COMMITTED), nil
	case change.GetBase() != nil && (held == nil || Compare(held.GetVersion(), change.GetBase()) < 0):
		return verdict(peerv1.Verdict_KIND_NEED_WHOLE), nil
	case held == nil && len(l.owners) >= maxOwners:
		return Refusal(nil, "cluster %s has had %d members, the most allowed; start another cluster", l.cluster, maxOwners), nil
	}
	if !Active(member) && l.isOutranked(member, held) {
		member = proto.CloneOf(member)
		member.Addresses = nil
		return verdict(peerv1.Verdict_KIND_COMMITTED), []Touch{l.Put(&peerv1.Change{Member: member, Base: change.GetBase(), Queues: change.GetQueues(), DeletedQueues: change.GetDeletedQueues()})}
	}
	refusal := l.checkClaims(member, held)
	switch {
	case refusal == nil:
		return verdict(peerv1.Verdict_KIND_COMMITTED), []Touch{l.Put(change)}
	case refusal.GetHeld() == nil:
		return refusal, nil
	}
	// A member goes on without the channels that it cannot have, so that its other changes are not held up.
	rest := proto.CloneOf(member)
	rest.Receivers = slices.DeleteFunc(rest.Receivers, func(r *peerv1.Receiver) bool { return len(l.others(member, l.byChannel[r.GetChannel()])) > 0 })
	if len(rest.GetReceivers()) == 0 {
		rest.Receivers = held.GetReceivers()
	}
	return refusal, []Touch{l.Put(&peerv1.Change{Member: rest, Base: change.GetBase(), Queues: change.GetQueues(), DeletedQueues: change.GetDeletedQueues()})}
}

// isOutranked is true of a withdrawal under a name that another holds, or held at an earlier one. It is kept
// without addresses, since the messages that are on their way to a name follow its last holder's.
func (l *Ledger) isOutranked(withdrawn, held *peerv1.Member) bool {
	for qmid := range l.Holders(ManagerName(withdrawn.GetName())) {
		if qmid != withdrawn.GetQmid() && Active(l.Member(qmid)) {
			return true
		}
	}
	return held != nil && !Active(held) && len(held.GetAddresses()) == 0
}

// Buried reports whether a version of an owner's records has gone with its removal.
func (l *Ledger) Buried(qmid string, version *peerv1.Version) bool {
	decision := l.removals[qmid]
	return decision.GetRemoved() || decision.GetFloor() != nil && Compare(version, decision.GetFloor()) <= 0
}

func (l *Ledger) checkClaims(member, held *peerv1.Member) *peerv1.Verdict {
	free := func(holder string) string {
		return fmt.Sprintf("if that one is gone for good, run RESET CLUSTER(%s) QMID('%s') ACTION(FORCEREMOVE) QUEUES(YES) on a full repository", name.Quote(l.cluster), holder)
	}
	if holders := l.Namesakes(member); len(holders) > 0 {
		return Refusal(nil, "the name %s is held in cluster %s by QMID %s; choose another name or, %s", member.GetName(), l.cluster, holders[0], free(holders[0]))
	}
	for _, receiver := range member.GetReceivers() {
		if holders := l.others(member, l.byChannel[receiver.GetChannel()]); len(holders) > 0 {
			return Refusal(held, "the CLUSRCVR name %s is held in cluster %s by %s, QMID %s; give this channel another name or, %s",
				receiver.GetChannel(), l.cluster, l.Member(holders[0]).GetName(), holders[0], free(holders[0]))
		}
	}
	return nil
}

// rivals returns the other owners that claim a name which member claims, each once.
func (l *Ledger) rivals(member *peerv1.Member) []string {
	rivals := l.Namesakes(member)
	for _, receiver := range member.GetReceivers() {
		rivals = append(rivals, l.others(member, l.byChannel[receiver.GetChannel()])...)
	}
	return slices.Compact(slices.Sorted(slices.Values(rivals)))
}

// decide keeps the later decision. Of two that groups made apart, removal wins.
func (l *Ledger) decide(decision *peerv1.Removal) []Touch {
	qmid := decision.GetQmid()
	held := l.removals[qmid]
	if decision.GetVersion() < held.GetVersion() || decision.GetVersion() == held.GetVersion() && (held.GetRemoved() || !decision.GetRemoved()) {
		return nil
	}
	decision = proto.CloneOf(decision)
	if Compare(held.GetFloor(), decision.GetFloor()) > 0 {
		decision.Floor = held.GetFloor()
	}
	l.removals[qmid] = decision
	if l.Buried(qmid, l.Member(qmid).GetVersion()) {
		return []Touch{l.Delete(qmid)}
	}
	return []Touch{{QMID: qmid, Before: l.Member(qmid), After: l.Member(qmid)}}
}

// absorb leaves out the owners that are older than ours or whose names are taken.
// Withdrawals go first, since they free names. Another group's word confirms nobody: it may have come from the same survivor.
func (l *Ledger) absorb(contents *peerv1.Contents) (touches []Touch) {
	for _, decision := range contents.GetRemovals() {
		touches = append(touches, l.decide(decision)...)
	}
	for _, active := range []bool{false, true} {
		for _, change := range contents.GetOwners() {
			if Active(change.GetMember()) == active {
				if l.Member(change.GetMember().GetQmid()).GetUnconfirmed() {
					change = doubted(change)
				}
				_, touched := l.judge(change)
				touches = append(touches, touched...)
			}
		}
	}
	for _, loss := range contents.GetLosses() {
		touches = append(touches, l.lose(loss.GetQmid(), loss.GetVersion())...)
	}
	l.Amend(contents.GetRules()) // Last, so that a snapshot gives back exactly what it was made of.
	return touches
}

// Check refuses a change that no queue manager of ours would send.
func Check(change *peerv1.Change) error {
	member := change.GetMember()
	errs := []error{name.CheckQMID(member.GetQmid()), name.Check(member.GetName(), name.MaxLength)}
	if member.GetVersion().GetCounter() == 0 || len(member.GetReceivers()) > maxReceivers || len(change.GetQueues()) > maxQueuesPerOwner {
		return fmt.Errorf("a member's records need a version, and at most %d CLUSRCVR channels and %d queues", maxReceivers, maxQueuesPerOwner)
	}
	addresses := slices.Clone(member.GetAddresses())
	for _, receiver := range member.GetReceivers() {
		errs = append(errs, name.Check(receiver.GetChannel(), name.MaxChannelLength))
		addresses = append(addresses, receiver.GetAddresses()...)
	}
	for _, address := range addresses {
		errs = append(errs, conname.CheckAddress(address))
	}
	for _, queue := range change.GetQueues() {
		if err := name.Check(queue.GetName(), name.MaxLength); err != nil {
			return err
		}
	}
	return errors.Join(errs...)
}
