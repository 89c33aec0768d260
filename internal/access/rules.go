package access

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/clusq/clusq/internal/audit"
	"github.com/clusq/clusq/internal/chlauth"
	"github.com/clusq/clusq/internal/dn"
	"github.com/clusq/clusq/internal/object"
	"github.com/clusq/clusq/internal/pki"
)

// Ruling is what the channel authentication rules make of a caller.
type Ruling struct {
	chlauth.Verdict
	// User is whom the channel runs as. Administers is true if that is an administrator.
	User        string
	Administers bool
}

// Judge applies the rules in IBM MQ's order. user is whom the channel runs as if no rule says otherwise.
func (g *Guard) Judge(caller *chlauth.Caller, user string, configured bool) Ruling {
	var rules chlauth.Rules
	if g.Catalog.Manager().On(object.ChannelRules) {
		rules = g.Policy.Rules()
	}
	r := Ruling{Verdict: rules.JudgeAddress(caller.Address), User: user}
	then := func(next chlauth.Verdict) {
		r.Warnings = append(r.Warnings, next.Warnings...)
		if next.Rule != nil {
			r.Rule = next.Rule
		}
	}
	if !r.Blocks() {
		then(rules.Judge(caller))
	}
	if r.Rule != nil && r.Rule.Source == chlauth.Map {
		r.User, configured = r.Rule.User, true
	}
	// Scripts write MCAUSER('mqm') for a channel that administers.
	r.Administers = g.Administers(r.User) || configured && r.User == administratorsGroup
	if !r.Blocks() && caller.Manager == "" {
		then(rules.JudgeUser(caller.Channel, r.User, r.Administers))
	}
	return r
}

// enforce does not tell the caller the rule, which would show a way around it.
func (g *Guard) enforce(who audit.Actor, r Ruling) error {
	whom := fmt.Sprintf("user %q", r.User)
	if who.Manager != "" {
		whom = "queue manager " + who.Manager
	}
	for _, rule := range r.Warnings {
		g.Audit.Refusal(audit.Warned, who, fmt.Sprintf("%s on channel %s would be blocked by %v", whom, who.Channel, rule))
	}
	if !r.Blocks() {
		return nil
	}
	return g.refuse(who, fmt.Sprintf("%s on channel %s is blocked by %v", whom, who.Channel, r.Rule),
		fmt.Sprintf("a channel authentication rule of %s blocks this connection on channel %s; the log there says which", g.Manager, who.Channel))
}

func (g *Guard) callerOf(ctx context.Context, who audit.Actor, holder *pki.Holder) *chlauth.Caller {
	address, _ := netip.ParseAddrPort(who.Address) // One that is not an IP address matches only *.
	caller := &chlauth.Caller{Channel: who.Channel, Address: address.Addr().Unmap(), Manager: who.Manager, User: who.User}
	caller.Peer, caller.Issuer = holder.Names()
	if g.Catalog.Manager().On(object.ReverseLookUp) {
		caller.HostNames = sync.OnceValue(func() []string { return hostNames(ctx, caller.Address) })
	}
	return caller
}

// hostNames keeps only the names that lead back to the address, since whoever has an address can give it any name.
func hostNames(ctx context.Context, address netip.Addr) (confirmed []string) {
	ctx, cancel := context.WithTimeout(ctx, 2*time.Second)
	defer cancel()
	names, _ := net.DefaultResolver.LookupAddr(ctx, address.String())
	for _, host := range names {
		found, _ := net.DefaultResolver.LookupNetIP(ctx, "ip", host)
		if slices.ContainsFunc(found, func(other netip.Addr) bool { return other.Unmap() == address }) {
			confirmed = append(confirmed, strings.TrimSuffix(host, "."))
		}
	}
	return confirmed
}

// checkPeerName applies a channel's SSLPEER. d may be nil.
func (g *Guard) checkPeerName(who audit.Actor, holder *pki.Holder, d *object.Definition) error {
	if d == nil || d.Text(object.PeerName) == "" || !g.Secure() {
		return nil
	}
	subject, _ := holder.Names()
	if wanted, err := dn.Parse(d.Text(object.PeerName)); err == nil && wanted.Matches(subject) {
		return nil
	}
	return g.refuse(who, fmt.Sprintf("the certificate %q does not match SSLPEER(%s) of channel %s", subject, object.Quote(d.Text(object.PeerName)), d.Name),
		fmt.Sprintf("the certificate does not match the SSLPEER of channel %s on %s; use another, or alter that", d.Name, g.Manager))
}
