package ledger

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"google.golang.org/protobuf/proto"

	"github.com/clusq/clusq/internal/name"
	"github.com/clusq/clusq/internal/wildcard"
	peerv1 "github.com/clusq/clusq/proto/clusq/peer/v1"
)

// maxRules bounds a charter, of which every member has the whole. Lifted rules count.
const maxRules = 10_000

type clause struct {
	kind    peerv1.Rule_Kind
	subject string
}

// Charter is a cluster's rules on who may do what, and its gossip key. It is replaced, never changed.
type Charter struct {
	cluster string
	rules   map[clause]*peerv1.Rule
	// queues has the rules on queues that hold, the most specific first.
	queues []*peerv1.Rule
}

// NewCharter returns one that allows everything.
func NewCharter(cluster string) *Charter {
	return &Charter{cluster: cluster, rules: map[clause]*peerv1.Rule{}}
}

// newer orders any two rules that differ, so that merging gives the same in any order.
func newer(a, b *peerv1.Rule) bool {
	if b == nil || a.GetVersion() != b.GetVersion() {
		return b == nil || a.GetVersion() > b.GetVersion()
	}
	if a.GetLifted() != b.GetLifted() {
		return b.GetLifted()
	}
	return cmp.Or(slices.Compare(a.GetManagers(), b.GetManagers()), bytes.Compare(a.GetKey(), b.GetKey()), cmp.Compare(a.GetDescription(), b.GetDescription())) > 0
}

// Lacks returns those of the rules that With would take.
func (c *Charter) Lacks(rules []*peerv1.Rule) []*peerv1.Rule {
	return slices.DeleteFunc(slices.Clone(rules), func(r *peerv1.Rule) bool { return !newer(r, c.Rule(r.GetKind(), r.GetSubject())) })
}

// With returns c itself if the rules change nothing.
func (c *Charter) With(rules []*peerv1.Rule) *Charter {
	if rules = c.Lacks(rules); len(rules) == 0 {
		return c
	}
	next := &Charter{cluster: c.cluster, rules: maps.Clone(c.rules)}
	for _, r := range rules {
		if at := (clause{r.GetKind(), r.GetSubject()}); newer(r, next.rules[at]) {
			next.rules[at] = r
		}
	}
	next.queues = slices.DeleteFunc(next.Rules(), func(r *peerv1.Rule) bool { return r.GetKind() != peerv1.Rule_KIND_QUEUE || r.GetLifted() })
	slices.SortFunc(next.queues, func(a, b *peerv1.Rule) int { return wildcard.Compare(a.GetSubject(), b.GetSubject()) })
	return next
}

// Rule returns the last word on a subject, which may be a lifted rule, or nil.
func (c *Charter) Rule(kind peerv1.Rule_Kind, subject string) *peerv1.Rule {
	return c.rules[clause{kind, subject}]
}

// Holding is Rule, less one that is lifted.
func (c *Charter) Holding(kind peerv1.Rule_Kind, subject string) *peerv1.Rule {
	if r := c.Rule(kind, subject); !r.GetLifted() {
		return r
	}
	return nil
}

// Rules returns them all, by kind and subject.
func (c *Charter) Rules() []*peerv1.Rule {
	return slices.SortedFunc(maps.Values(c.rules), func(a, b *peerv1.Rule) int {
		return cmp.Or(cmp.Compare(a.GetKind(), b.GetKind()), cmp.Compare(a.GetSubject(), b.GetSubject()))
	})
}

// check takes a nil rule to allow everybody.
func (c *Charter) check(r *peerv1.Rule, manager, deed string) error {
	if r == nil || slices.ContainsFunc(r.GetManagers(), func(pattern string) bool { return wildcard.Match(pattern, manager) }) {
		return nil
	}
	profile := ""
	if r.GetSubject() != "" {
		profile = " PROFILE('" + r.GetSubject() + "')"
	}
	return fmt.Errorf("%s may not %s cluster %s, by the rule CLUSAUTH(%s) TYPE(%s)%s; add it to that rule's QMNAMES on a full repository",
		manager, deed, c.cluster, name.Quote(c.cluster), name.RuleType(r.GetKind()), profile)
}

// CheckJoin fails if a queue manager may not be a member.
func (c *Charter) CheckJoin(manager string) error {
	return c.check(c.Holding(peerv1.Rule_KIND_JOIN, ""), manager, "join")
}

// CheckRepository fails if a queue manager may not hold a full repository.
func (c *Charter) CheckRepository(manager string) error {
	return cmp.Or(c.CheckJoin(manager), c.check(c.Holding(peerv1.Rule_KIND_REPOSITORY, ""), manager, "be a full repository of"))
}

// CheckGateway fails if a queue manager may not vouch for users. With no rule of its own, that goes with the trust in a full repository.
func (c *Charter) CheckGateway(manager string) error {
	return cmp.Or(c.CheckJoin(manager), c.check(cmp.Or(c.Holding(peerv1.Rule_KIND_GATEWAY, ""), c.Holding(peerv1.Rule_KIND_REPOSITORY, "")), manager, "be a gateway in"))
}

func (c *Charter) checkQueue(manager, queue string) error {
	for _, r := range c.queues {
		if wildcard.MatchProfile(r.GetSubject(), queue) {
			return c.check(r, manager, "advertise "+queue+" in")
		}
	}
	return nil
}

// Vet returns the part of a change that is allowed, which is nil if its owner may not join, and why the rest is not.
func (c *Charter) Vet(change *peerv1.Change) (allowed *peerv1.Change, refusal error) {
	member := change.GetMember()
	if err := c.CheckJoin(member.GetName()); err != nil && Active(member) {
		return nil, err
	}
	var errRepository, errQueue error
	if member.GetServerId() != "" {
		if errRepository = c.CheckRepository(member.GetName()); errRepository != nil {
			member = proto.CloneOf(member)
			member.ServerId = ""
		}
	}
	queues := change.GetQueues()
	if len(c.queues) > 0 {
		var first string // The same on every attempt, whatever the order.
		queues = slices.DeleteFunc(slices.Clone(queues), func(q *peerv1.Queue) bool {
			err := c.checkQueue(member.GetName(), q.GetName())
			if err != nil && (errQueue == nil || q.GetName() < first) {
				errQueue, first = err, q.GetName()
			}
			return err != nil
		})
	}
	if refusal = cmp.Or(errRepository, errQueue); refusal == nil {
		return change, nil
	}
	return &peerv1.Change{Member: member, Base: change.GetBase(), Queues: queues, DeletedQueues: change.GetDeletedQueues()}, refusal
}

// Charter returns the ledger's rules.
func (l *Ledger) Charter() *Charter { return l.charter }

// Amend takes in rules.
func (l *Ledger) Amend(rules []*peerv1.Rule) { l.charter = l.charter.With(rules) }

// publish takes as much of a change as the charter allows, so that one forbidden queue holds up nothing else.
func (l *Ledger) publish(change *peerv1.Change) (*peerv1.Verdict, []Touch) {
	allowed, refusal := l.charter.Vet(change)
	if allowed == nil {
		return Refusal(nil, "2035 MQRC_NOT_AUTHORIZED: %v", refusal), nil
	}
	answer, touches := l.place(allowed)
	if refusal != nil && answer.GetKind() == peerv1.Verdict_KIND_COMMITTED {
		answer = Refusal(l.Member(change.GetMember().GetQmid()), "2035 MQRC_NOT_AUTHORIZED: %v", refusal)
	}
	return answer, touches
}

// CheckAmendment fails if records that are held would break a new rule. Only their owners can change them.
func (l *Ledger) CheckAmendment(rule *peerv1.Rule) error {
	amended := l.charter.With([]*peerv1.Rule{rule})
	if len(amended.rules)-len(l.removals) > maxRules {
		return fmt.Errorf("the cluster has had %d rules, the most allowed; use generic profiles, or put revocations in ca.crl", maxRules)
	}
	var breaking []string
	for qmid, owner := range l.owners {
		if _, after := amended.Vet(l.Whole(qmid)); after != nil {
			if _, before := l.charter.Vet(l.Whole(qmid)); before == nil {
				breaking = append(breaking, owner.Member.GetName())
			}
		}
	}
	if breaking != nil {
		return errors.New("the cluster already has records of " + Roll(breaking) + " that this would forbid; allow those too, change their definitions, or remove them with RESET CLUSTER ACTION(FORCEREMOVE)")
	}
	return nil
}

// RemovalRules returns the decisions on members as rules.
func (l *Ledger) RemovalRules() (rules []*peerv1.Rule) {
	for _, decision := range l.Removals() {
		rules = append(rules, &peerv1.Rule{Kind: peerv1.Rule_KIND_REMOVED, Subject: decision.GetQmid(), Version: decision.GetVersion(), Lifted: !decision.GetRemoved()})
	}
	return rules
}

// KeyBasis changes whenever somebody who knows the gossip key may have gone. The voters count
// because a full repository that is removed reads the log until it has lost its seat.
func (l *Ledger) KeyBasis(voters []string) []byte {
	facts := slices.Clone(voters)
	for qmid, decision := range l.removals {
		facts = append(facts, fmt.Sprint("removal ", qmid, decision.GetVersion()))
	}
	for qmid, owner := range l.owners {
		if !Active(owner.Member) {
			facts = append(facts, "withdrawal "+qmid)
		}
	}
	for at, r := range l.charter.rules {
		if at.kind == peerv1.Rule_KIND_REVOKED {
			facts = append(facts, fmt.Sprint("revocation ", at.subject, r.GetVersion()))
		}
	}
	slices.Sort(facts)
	digest := sha256.Sum256([]byte(strings.Join(facts, "\n")))
	return digest[:]
}
