package command

import (
	"cmp"
	"context"
	"net/netip"
	"slices"
	"time"

	"github.com/clusq/clusq/internal/chlauth"
	"github.com/clusq/clusq/internal/name"
	"github.com/clusq/clusq/internal/object"
	"github.com/clusq/clusq/internal/reason"
	"github.com/clusq/clusq/internal/report"
	"github.com/clusq/clusq/internal/wildcard"
)

var ruleFields = words("DESCR CUSTOM ADDRESS ADDRLIST CLNTUSER QMNAME SSLPEER SSLCERTI USERLIST MCAUSER USERSRC CHCKCLNT WARN ALTDATE ALTTIME")

func (a *arguments) channelProfile() string {
	profile := a.single(a.subject)
	if err := chlauth.CheckPattern(profile, name.MaxChannelLength); err != nil {
		a.fail(a.subject, "the channel profile %v", err)
	}
	return profile
}

func (a *arguments) ruleType(more ...string) chlauth.Type {
	for _, t := range chlauth.Types {
		more = append(more, string(t))
	}
	return chlauth.Type(a.word("TYPE", more...))
}

func (a *arguments) fill(r *chlauth.Rule, keywords []object.Keyword) {
	for _, keyword := range keywords {
		if p, given := a.take(string(keyword), true); given {
			if err := r.Set(keyword, p.Values); err != nil {
				a.fail(p, "%v", err)
			}
		}
	}
}

func parseSetRule(a *arguments) (command, error) {
	r := chlauth.New(a.channelProfile(), a.ruleType())
	action := chlauth.Action(cmp.Or(a.word("ACTION", "ADD", "REPLACE", "REMOVE", "REMOVEALL"), "ADD"))
	if !slices.Contains(chlauth.Types, r.Type) {
		return command{}, a.subject.Errorf("SET CHLAUTH needs a TYPE: ADDRESSMAP, BLOCKADDR, BLOCKUSER, QMGRMAP, SSLPEERMAP or USERMAP")
	}
	a.title += " TYPE(" + string(r.Type) + ")"
	a.fill(r, r.Type.Keywords())
	switch err := r.CheckEffect(); {
	case r.Type == chlauth.BlockAddress && r.Profile != "*":
		a.fail(a.subject, "TYPE(BLOCKADDR) acts before a channel is named, so its profile must be '*'; for one channel, use TYPE(ADDRESSMAP) USERSRC(NOACCESS)")
	case action == chlauth.RemoveAll:
	case action == chlauth.Replace && r.Type.IsList() && !r.Selects():
		action = chlauth.RemoveAll
	case !r.Selects():
		a.missing("%s needs %s", a.title, r.Type.Needs())
	case action != chlauth.Remove && err != nil:
		a.missing("%v", err)
	}
	c, err := simple("AMQ8877I", "Channel authentication record set.", func(p *Processor) error {
		now := time.Now()
		r.AlteredDate, r.AlteredTime = now.Format(time.DateOnly), now.Format(object.ClockLayout)
		return p.Policy.SetRule(action, r)
	})
	if r.Custom != "" {
		c.notices = []string{"stored and displayed, but without effect in clusq: CUSTOM"}
	}
	return c, err
}

func parseDisplayRules(a *arguments) (command, error) {
	profile, wanted := a.channelProfile(), a.ruleType("ALL")
	match := a.word("MATCH", "GENERIC", "EXACT", "ALL", "RUNCHECK")
	selects := func(report.Row) bool { return true }
	shown := words("ADDRESS ADDRLIST CLNTUSER QMNAME SSLPEER SSLCERTI USERLIST MCAUSER USERSRC")
	if p, given := a.take("WHERE", true); given {
		f := a.where(p, []*view{{table: &report.Table{Identity: words("CHLAUTH TYPE"), Fields: ruleFields}}})
		selects, shown = func(row report.Row) bool { return f.accepts(row.Get(f.keyword)) }, append(shown, f.keyword)
	}
	a.bare("TYPE")
	asked := slices.DeleteFunc(slices.Clone(ruleFields), func(keyword object.Keyword) bool { return !a.bare(string(keyword)) })
	all := a.bare("ALL") || len(asked) == 0 && !wildcard.Generic(profile)
	show := func(out *output, r *chlauth.Rule) {
		const identifying = 2
		if row := append([]object.Value{object.Text("CHLAUTH", r.Profile)}, r.Values()...); selects(row) && (wanted == "" || wanted == "ALL" || wanted == r.Type) {
			out.row("AMQ8878I", "channel authentication record", append(row[:identifying:identifying], slices.DeleteFunc(row[identifying:], func(v object.Value) bool {
				keyword := object.Keyword(v.GetName())
				notable := keyword == "WARN" && r.Warn || keyword == "CHCKCLNT" && r.CheckClient != chlauth.AsManager
				return !all && !notable && !slices.Contains(shown, keyword) && !slices.Contains(asked, keyword)
			})...))
		}
	}
	if match == "RUNCHECK" {
		return a.runCheck(profile, show)
	}
	return command{settled: true, run: func(_ context.Context, p *Processor, out *output) error {
		for _, r := range p.Policy.Rules() {
			if r.Profile == profile || match != "EXACT" && wildcard.Match(profile, r.Profile) || match == "ALL" && wildcard.Match(r.Profile, profile) {
				show(out, r)
			}
		}
		if len(out.replies) == 0 {
			return reason.Errorf(reason.RuleNotFound, "channel authentication record %s not found; MATCH(ALL) also shows the generic profiles that cover a name", profile)
		}
		return nil
	}}, nil
}

// runCheck shows what the rules would make of a caller.
func (a *arguments) runCheck(channel string, show func(*output, *chlauth.Rule)) (command, error) {
	var described chlauth.Rule
	a.fill(&described, words("SSLPEER SSLCERTI CLNTUSER QMNAME"))
	address, err := netip.ParseAddr(a.text("ADDRESS"))
	if err != nil || wildcard.Generic(channel+described.Manager) || (described.Manager == "") == (described.ClientUser == "") {
		a.missing("MATCH(RUNCHECK) needs a channel's full name, an IP address in ADDRESS, and either CLNTUSER or QMNAME")
	}
	caller := &chlauth.Caller{Channel: channel, Address: address, Peer: described.Peer, Issuer: described.Issuer, Manager: described.Manager, User: described.ClientUser}
	return command{settled: true, run: func(_ context.Context, p *Processor, out *output) error {
		user, configured := caller.User, false
		if d := p.Catalog.Get(object.Channels, channel); d != nil && d.Text(object.AgentUser) != "" {
			user, configured = d.Text(object.AgentUser), true
		}
		ruling := p.Guard.Judge(caller, user, configured)
		if ruling.Rule == nil {
			out.say("AMQ9783I", "Channel will run using MCAUSER('%s').", ruling.User)
		} else {
			show(out, ruling.Rule)
		}
		for _, rule := range ruling.Warnings {
			out.notice("it would be blocked, but for WARN(YES), by " + rule.String())
		}
		if !p.Catalog.Manager().On(object.ChannelRules) {
			out.notice("no rule applies, since the queue manager has CHLAUTH(DISABLED)")
		}
		return nil
	}}, nil
}
