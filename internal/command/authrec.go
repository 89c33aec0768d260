package command

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/clusq/clusq/internal/authrec"
	"github.com/clusq/clusq/internal/name"
	"github.com/clusq/clusq/internal/object"
	"github.com/clusq/clusq/internal/plural"
	"github.com/clusq/clusq/internal/reason"
	"github.com/clusq/clusq/internal/wildcard"
)

// entities takes PRINCIPAL and GROUP, each of which may be a list.
func (a *arguments) entities() (all []authrec.Entity) {
	for _, keyword := range []string{"PRINCIPAL", "GROUP"} {
		p, _ := a.take(keyword, true)
		for _, value := range p.Values {
			entity := authrec.Entity{Name: strings.TrimSpace(value), Group: keyword == "GROUP"}
			if err := name.CheckUser(entity.Name); err != nil {
				a.fail(p, "%v", err)
			}
			if !slices.Contains(all, entity) {
				all = append(all, entity)
			}
		}
	}
	return all
}

// profile takes the keyword that names a profile, and OBJTYPE. A queue manager has one profile, whatever it is called.
func (a *arguments) profile(keyword string) (kind authrec.Kind, profile string) {
	a.noName()
	a.word("SERVCOMP", "") // There is one authorization service.
	kind = authrec.Kind(a.word("OBJTYPE", authrec.Kinds()...))
	if p, given := a.take(keyword, true); given {
		if profile = a.single(p); strings.EqualFold(profile, authrec.Class) {
			return kind, authrec.Class
		}
		if err := authrec.CheckProfile(profile); err != nil {
			a.fail(p, "%v", err)
		}
	}
	if kind == authrec.Manager {
		return kind, authrec.Self
	}
	return kind, profile
}

func (a *arguments) recordKeys(profileKeyword string) (keys []authrec.Key) {
	kind, profile := a.profile(profileKeyword)
	for _, entity := range a.entities() {
		keys = append(keys, authrec.Key{Kind: kind, Profile: profile, Entity: entity})
	}
	if kind == "" || profile == "" || keys == nil {
		a.missing("%s needs an OBJTYPE, a PRINCIPAL or GROUP, and for anything but the QMGR a %s", a.title, profileKeyword)
		return []authrec.Key{{}}
	}
	return keys
}

// rights returns apart those that were named and mean nothing for the kind, and those that were named and do nothing in clusq.
func (a *arguments) rights(keyword string, kind authrec.Kind) (rights, foreign, idle authrec.Rights, given bool) {
	p, given := a.take(keyword, true)
	for _, value := range p.Values {
		word := strings.ToUpper(strings.TrimSpace(value))
		some, others, known := kind.Parse(word)
		if !known {
			a.fail(p, "%.40q is not an authority%s; they are %s", word, name.Suggest(word, slices.Values(authrec.Words())), strings.Join(authrec.Words(), ", "))
		}
		rights, foreign = rights|some, foreign|others
		if !strings.HasPrefix(word, "ALL") {
			idle |= some & authrec.Idle
		}
	}
	return rights, foreign, idle, given
}

func parseSetAuthority(a *arguments) (command, error) {
	keys := a.recordKeys("PROFILE")
	kind := keys[0].Kind
	add, foreign, idle, adds := a.rights("AUTHADD", kind)
	remove, _, _, removes := a.rights("AUTHRMV", kind)
	if !adds && !removes {
		a.missing("SET AUTHREC needs AUTHADD or AUTHRMV")
	}
	if add != 0 && add == remove {
		a.fail(a.subject, "AUTHADD and AUTHRMV name the same authorities; keep one")
	}
	c, err := simple("AMQ8862I", "Authority record set.", func(p *Processor) error { return p.Policy.Grant(keys, add, remove) })
	if foreign != 0 {
		c.notices = append(c.notices, fmt.Sprintf("left out, as they mean nothing for OBJTYPE(%s): %v", kind, foreign))
	}
	if keys[0].Profile == authrec.Class {
		idle = add &^ authrec.Create
	}
	if idle != 0 {
		c.notices = append(c.notices, fmt.Sprintf("stored and displayed, but without effect on this profile in clusq: %v", idle))
	}
	return c, err
}

// parseRefreshSecurity applies to the connections that exist what new ones get anyway. Every TYPE does the same.
func parseRefreshSecurity(a *arguments) (command, error) {
	if a.subject.Values != nil && a.single(a.subject) != "*" {
		a.fail(a.subject, "REFRESH SECURITY takes no name but *")
	}
	a.word("TYPE", "AUTHSERV", "CONNAUTH", "SSL")
	return command{settled: true, run: func(ctx context.Context, p *Processor, out *output) error {
		if err := p.Guard.Refresh(); err != nil {
			return reason.Errorf(reason.CommandFailed, "what was read before stays in use: %v", err)
		}
		p.Channels.Readmit(ctx)
		out.say("AMQ8560I", "Security refreshed.")
		if ended := p.Sessions.Readmit(ctx); ended > 0 {
			out.notice(plural.Of(ended, "client connection has", "client connections have") + " been ended, which would no longer be admitted")
		}
		return nil
	}}, nil
}

func (p *Processor) forgetAuthorities(d *object.Definition) error {
	subject, _ := d.Type.Subject()
	kind := cmp.Or(map[object.Family]authrec.Kind{object.Queues: authrec.Queue, object.ClientChannels: "CLNTCONN"}[d.Type.Family], authrec.Kind(subject))
	return p.Policy.Forget(kind, d.Name)
}

func parseDeleteAuthority(a *arguments) (command, error) {
	keys, mayBeAbsent := a.recordKeys("PROFILE"), a.ignoresState()
	return simple("AMQ8863I", "Authority record deleted.", func(p *Processor) error { return p.Policy.Delete(keys, mayBeAbsent) })
}

func authorityRow(identity object.Keyword, r authrec.Record) []object.Value {
	return []object.Value{
		object.Text(identity, r.Profile), object.Text("ENTITY", r.Entity.Name), object.Text("ENTTYPE", r.Entity.Keyword()),
		object.Text("OBJTYPE", string(r.Kind)), object.List("AUTHLIST", r.Rights.Words()...),
	}
}

func parseDisplayAuthority(a *arguments) (command, error) {
	kind, profile := a.profile("PROFILE")
	named, match := a.entities(), a.word("MATCH", "PROFILE", "EXACT", "MEMBERSHIP")
	choose := a.columns(1, "ENTITY", "ENTTYPE", "OBJTYPE", "AUTHLIST")
	if match == "MEMBERSHIP" && named == nil {
		a.missing("MATCH(MEMBERSHIP) needs a PRINCIPAL or GROUP")
	}
	// A generic profile also serves as a filter, in which * passes full stops too.
	concerns := func(r authrec.Record) bool {
		return profile == "" || r.Profile == profile || match != "EXACT" && (r.Covers(profile) && !wildcard.Generic(profile) || wildcard.Match(profile, r.Profile))
	}
	return command{settled: true, run: func(_ context.Context, p *Processor, out *output) error {
		entities := named
		if match == "MEMBERSHIP" {
			entities = p.withGroups(named)
		}
		for _, r := range p.Policy.Records() {
			if (kind == "" || r.Kind == kind) && (entities == nil || slices.Contains(entities, r.Entity)) && concerns(r) {
				out.row("AMQ8864I", "authority record", choose(authorityRow("PROFILE", r)))
			}
		}
		if len(out.replies) == 0 {
			return reason.Errorf(reason.UnknownObject, "authority record not found; names keep their case only in quotes, and DISPLAY AUTHREC lists them all")
		}
		return nil
	}}, nil
}

func (p *Processor) withGroups(entities []authrec.Entity) (all []authrec.Entity) {
	for _, entity := range entities {
		all = append(all, entity)
		if !entity.Group {
			all = append(all, p.Guard.Entities(entity.Name)[1:]...)
		}
	}
	return all
}

// parseDisplayEntityAuthority shows what all the records give between them.
func parseDisplayEntityAuthority(a *arguments) (command, error) {
	keys, choose := a.recordKeys("OBJNAME"), a.columns(1, "ENTITY", "ENTTYPE", "OBJTYPE", "AUTHLIST")
	return command{settled: true, run: func(_ context.Context, p *Processor, out *output) error {
		for _, key := range keys {
			r := authrec.Record{Key: key}
			p.Policy.Read(func(t *authrec.Table) {
				r.Rights = t.Held(p.withGroups([]authrec.Entity{key.Entity}), key.Kind, key.Profile)
			})
			if p.Guard.EntityAdministers(key.Entity) {
				r.Rights = key.Kind.All()
			}
			out.row("AMQ8866I", "entity authority", choose(authorityRow("OBJNAME", r)))
		}
		return nil
	}}, nil
}
