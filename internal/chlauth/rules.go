package chlauth

import (
	"cmp"
	"net/netip"
	"slices"

	"github.com/clusq/clusq/internal/dn"
	"github.com/clusq/clusq/internal/reason"
	"github.com/clusq/clusq/internal/wildcard"
)

// maxRules bounds a queue manager's rules, all of which a new connection may be held against.
const maxRules = 10_000

// Rules is in order of precedence. It is replaced, never changed.
type Rules []*Rule

// Sorted takes over rules that are in any order.
func Sorted(rules []*Rule) Rules {
	slices.SortFunc(rules, compare)
	return rules
}

// Action is what SET CHLAUTH does with its rule.
type Action string

// The actions.
const (
	Add       Action = "ADD"
	Replace   Action = "REPLACE"
	Remove    Action = "REMOVE"
	RemoveAll Action = "REMOVEALL"
)

// Apply returns the rules as an action leaves them.
func (rs Rules) Apply(action Action, r *Rule) (Rules, error) {
	if action == RemoveAll {
		return slices.DeleteFunc(slices.Clone(rs), func(old *Rule) bool { return old.Profile == r.Profile && old.Type == r.Type }), nil
	}
	at, exists := slices.BinarySearchFunc(rs, r, compare)
	switch {
	case !exists && action == Remove:
		return nil, reason.Errorf(reason.RuleNotFound, "channel authentication record not found; DISPLAY CHLAUTH('%s') MATCH(EXACT) shows those of this profile", r.Profile)
	case !exists && len(rs) >= maxRules:
		return nil, reason.Errorf(reason.ResourceProblem, "there are already %d channel authentication records, the most allowed; remove some", maxRules)
	case !exists:
		return slices.Insert(slices.Clone(rs), at, r), nil
	case action == Add && !r.Type.IsList():
		return nil, reason.Errorf(reason.RuleExists, "channel authentication record %v already exists; add ACTION(REPLACE)", rs[at])
	case action != Replace:
		var err error
		if r, err = rs[at].amended(action, r); err != nil {
			return nil, err
		}
		if action == Remove && len(r.list()) == 0 {
			return slices.Delete(slices.Clone(rs), at, at+1), nil
		}
	}
	return slices.Replace(slices.Clone(rs), at, at+1, r), nil
}

// amended adds the items of change to a copy of r's list, or removes them.
func (r *Rule) amended(action Action, change *Rule) (*Rule, error) {
	amended, items := *r, r.list()
	amended.Users = nil
	amended.Addresses = nil
	amended.AlteredDate = change.AlteredDate
	amended.AlteredTime = change.AlteredTime
	if action == Add && change.Warn != r.Warn {
		return nil, reason.Errorf(reason.RuleExists, "%v already exists with another WARN, which holds for its whole list; give the same, or ACTION(REPLACE)", r)
	}
	for _, item := range change.list() {
		switch at := slices.Index(items, item); {
		case action == Add:
			items = append(items, item)
		case at < 0:
			return nil, reason.Errorf(reason.RuleNotFound, "%s not found in the %s of %v", item, r.Type.Needs(), r)
		default:
			items = slices.Delete(items, at, at+1)
		}
	}
	amended.Description = cmp.Or(change.Description, r.Description)
	if err := amended.extend(items); err != nil {
		return nil, reason.Errorf(reason.ResourceProblem, "%v", err)
	}
	return &amended, nil
}

// Caller is what is known of a connection when it names its channel.
type Caller struct {
	Channel string
	Address netip.Addr
	// HostNames is asked only if a rule has a host name. It may be nil.
	HostNames    func() []string
	Peer, Issuer dn.Name
	// Manager is the name of a queue manager, and User that of a client.
	Manager, User string
}

// Verdict is the rule that decides, which may be nil, and those before it that would have blocked but for WARN(YES).
type Verdict struct {
	Rule     *Rule
	Warnings []*Rule
}

// Blocks reports whether the caller is refused.
func (v Verdict) Blocks() bool { return v.Rule != nil && v.Rule.Source == NoAccess }

func (rs Rules) first(matches func(*Rule) bool) (v Verdict) {
	for _, r := range rs {
		switch {
		case !matches(r):
		case r.Warn:
			v.Warnings = append(v.Warnings, r)
		default:
			v.Rule = r
			return v
		}
	}
	return v
}

// JudgeAddress applies BLOCKADDR, which comes before all else.
func (rs Rules) JudgeAddress(address netip.Addr) Verdict {
	return rs.first(func(r *Rule) bool {
		return slices.ContainsFunc(r.Addresses, func(a Address) bool { return a.matches(&Caller{Address: address}) })
	})
}

// Judge finds the most specific mapping rule that matches.
func (rs Rules) Judge(c *Caller) Verdict {
	return rs.first(func(r *Rule) bool {
		switch {
		case r.Type.IsList(), !wildcard.Match(r.Profile, c.Channel), !r.Peer.Matches(c.Peer), !r.Issuer.Matches(c.Issuer):
			return false
		case r.Type == UserMap && (c.Manager != "" || r.ClientUser != c.User):
			return false
		case r.Type == ManagerMap && (c.Manager == "" || !wildcard.Match(r.Manager, c.Manager)):
			return false
		}
		return r.Address.matches(c)
	})
}

// JudgeUser applies BLOCKUSER to the user that a client would run as. Only the most specific profile's list counts.
func (rs Rules) JudgeUser(channel, user string, administers bool) Verdict {
	listed := func(r *Rule) bool {
		return slices.Contains(r.Users, user) || administers && slices.Contains(r.Users, Administrators)
	}
	v := rs.first(func(r *Rule) bool { return r.Type == BlockUser && wildcard.Match(r.Profile, channel) })
	v.Warnings = slices.DeleteFunc(v.Warnings, func(r *Rule) bool { return !listed(r) })
	if v.Rule != nil && !listed(v.Rule) {
		v.Rule = nil
	}
	return v
}
