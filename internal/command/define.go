package command

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/clusq/clusq/internal/catalog"
	"github.com/clusq/clusq/internal/mqsc"
	"github.com/clusq/clusq/internal/name"
	"github.com/clusq/clusq/internal/object"
	"github.com/clusq/clusq/internal/reason"
	"github.com/clusq/clusq/routing"
)

// messageIDs are the ids with which changes to a family's objects are reported.
type messageIDs struct{ created, changed, deleted string }

var familyIDs = map[object.Family]messageIDs{
	object.Managers:  {changed: "AMQ8005I"},
	object.Queues:    {"AMQ8006I", "AMQ8008I", "AMQ8007I"},
	object.Channels:  {"AMQ8014I", "AMQ8016I", "AMQ8015I"},
	object.Namelists: {"AMQ8552I", "AMQ8551I", "AMQ8553I"},
	object.Processes: {"AMQ8010I", "AMQ8012I", "AMQ8011I"},
	object.Listeners: {"AMQ8626I", "AMQ8623I", "AMQ8621I"},
	object.Services:  {"AMQ8625I", "AMQ8624I", "AMQ8622I"},

	object.ClientChannels: {"AMQ8014I", "AMQ8016I", "AMQ8015I"},
	object.AuthInfos:      {"AMQ8563I", "AMQ8567I", "AMQ8564I"},
	object.Policies:       {changed: "AMQ9084I", deleted: "AMQ9085I"},
	object.Topics:         {"AMQ8690I", "AMQ8691I", "AMQ8689I"},
	object.Subscriptions:  {"AMQ8094I", "AMQ8098I", "AMQ8095I"},
	object.CommInfos:      {"AMQ8858I", "AMQ8859I", "AMQ8860I"},
}

func typeKeywords(subject string) (keywords []string) {
	for _, t := range object.TypesOf(subject) {
		keywords = append(keywords, t.Keyword)
	}
	return keywords
}

// selectedType is the subject, or else its CHLTYPE or AUTHTYPE. It is nil if that is not given.
func (a *arguments) selectedType() (*object.Type, object.Keyword) {
	first := object.TypesOf(a.subject.Keyword)[0]
	_, selector := first.Subject()
	if selector == "" {
		return first, ""
	}
	known := typeKeywords(a.subject.Keyword)
	if word := a.word(string(selector), known...); slices.Contains(known, word) {
		return object.TypeNamed(word), selector
	}
	return nil, selector
}

func (a *arguments) objectType() (*object.Type, error) {
	t, selector := a.selectedType()
	if t == nil {
		return nil, a.subject.Errorf("%s needs its %s: %s", a.title, selector, strings.Join(typeKeywords(a.subject.Keyword), ", "))
	}
	return t, nil
}

// bySubscriptionID takes a SUBID that stands in place of a name, and returns the answer to it.
func (a *arguments) bySubscriptionID() error {
	if a.subject.Keyword != "SUB" && a.subject.Keyword != "SBSTATUS" || a.subject.Values != nil || a.text("SUBID") == "" {
		return nil
	}
	return reason.Errorf(reason.UnknownObject, "subscription not found, since clusq gives none an id; name it, as in SUB(name)")
}

func badValue(err error) error { return reason.Errorf(reason.BadAttributeValue, "%v", err) }

// values takes the attributes of a type, with findings on those that do not act.
func (a *arguments) values(t *object.Type) (values []object.Value, findings []finding) {
	if at := slices.IndexFunc(a.rest, func(p mqsc.Parameter) bool { return p.Keyword == "TARGQ" }); at >= 0 && t == object.AliasQueue {
		a.rest[at].Keyword = string(object.Target) // Its older name.
	}
	for _, attribute := range t.Attributes {
		var value object.Value
		if attribute.Class == object.ReadOnly {
			continue
		}
		if attribute.Kind == object.KindFlag {
			if on, given := a.flag(string(attribute.Keyword)); given {
				value = object.Flag(attribute.Keyword, on)
			}
		} else if p, given := a.take(string(attribute.Keyword), true); given {
			var err error
			if value, err = attribute.Parse(p.Values); err != nil {
				a.fail(p, "%v", err)
			}
		}
		if value != nil {
			values = append(values, value)
		}
	}
	return values, findingsOf(t, values)
}

func (p *Processor) notFound(family object.Family, objectName string) error {
	return reason.Errorf(reason.UnknownObject, "%s %s not found%s", family, objectName, name.Suggest(objectName, slices.Values(p.Catalog.Names(family))))
}

func checkType(d *object.Definition, t *object.Type) error {
	if t != nil && d.Type != t {
		return reason.Errorf(reason.WrongType, "%s %s is a %s, not a %s; use that type, or delete it first", d.Type.Family, d.Name, d.Type.Keyword, t.Keyword)
	}
	return nil
}

// edit changes one object, and says so.
func (p *Processor) edit(out *output, family object.Family, objectName, id, done string, decide func(*object.Definition) (catalog.Change, error)) error {
	var after *object.Definition
	err := p.Catalog.Edit(family, objectName, func(before *object.Definition) (catalog.Change, error) {
		change, err := decide(before)
		after, change.Grouped = change.After, out.grouped
		return change, err
	})
	if err != nil {
		return err
	}
	out.say(id, "%s", sentence(fmt.Sprintf("%s %s %s", family, objectName, done)))
	if after != nil {
		out.notice(p.Membership.Gaps(after)...)
		out.notice(p.unmet(after)...)
	}
	return nil
}

// unmet says what a definition needs from outside itself before it acts.
func (p *Processor) unmet(d *object.Definition) (notices []string) {
	if d.Type.Family == object.Channels {
		if err := p.Catalog.CheckChannel(d); err != nil {
			notices = append(notices, "it does not run, because "+err.Error())
		}
	}
	if d.Type == object.Manager {
		if err := p.Catalog.CheckOpen(""); err != nil {
			notices = append(notices, "no application can open a queue, because "+err.Error())
		}
	}
	if d.Type == object.Service && d.Text(object.StartCommand) != "" && !p.Services.Allowed {
		notices = append(notices, "no service runs unless the queue manager is started with --allow-exec")
	}
	if (d.On(object.DepthHighEvents) || d.On(object.DepthLowEvents)) && !p.Catalog.Manager().On(object.PerformanceEvents) {
		notices = append(notices, "depth events need ALTER QMGR PERFMEV(ENABLED)")
	}
	if d.On(object.Trigger) && !d.IsTransmissionQueue() && d.Text(object.TriggerType) != "NONE" && (d.Text(object.InitiationQueue) == "" || d.Text(object.ProcessName) == "") {
		notices = append(notices, "a queue triggers only once it has an INITQ and a PROCESS")
	}
	if pattern := d.Text(object.ClusterChannels); pattern != "" && !d.IsTemplate() {
		if rivals := p.claimants(pattern); len(rivals) > 1 {
			notices = append(notices, strings.Join(rivals, " and ")+" have the same CLCHNAME, so its channels use only "+rivals[0]+"; give each queue its own")
		}
	}
	if d.Type == object.AliasQueue && d.Text(object.Target) != d.Name {
		if target := p.Catalog.Get(object.Queues, d.Text(object.Target)); target != nil && target.Type == object.AliasQueue {
			notices = append(notices, "an alias never leads to a local alias, so it can be opened only if "+target.Name+" is a cluster queue elsewhere")
		}
	}
	if d.Type == object.AliasQueue || d.Type == object.RemoteQueue {
		to := routing.Name{Queue: d.Name}
		if d.IsManagerAlias() {
			to = routing.Name{Manager: d.Name}
		}
		if _, err := p.Dispatcher.Path(to); reason.Of(err) == reason.UnknownManager {
			notices = append(notices, "it cannot be opened, because "+err.Error())
		}
	}
	return notices
}

// claimants returns the queues that have a CLCHNAME, in order of name, which is the order in which they are chosen.
func (p *Processor) claimants(pattern string) (queues []string) {
	for _, d := range p.Catalog.Match(object.Queues, "*") {
		made := d.Text(object.DefinitionType) == object.PermanentDynamic // By DEFCLXQ, so it yields to any other.
		if d.Text(object.ClusterChannels) == pattern && !d.IsTemplate() && !made {
			queues = append(queues, d.Name)
		}
	}
	return queues
}

func parseDefine(a *arguments) (command, error) {
	t, err := a.objectType()
	if err != nil {
		return command{}, err
	}
	objectName, like := a.name(t.Family), a.text("LIKE")
	replace, _ := a.flag("REPLACE")
	values, findings := a.values(t)
	return command{findings: findings, run: func(_ context.Context, p *Processor, out *output) error {
		return p.edit(out, t.Family, objectName, familyIDs[t.Family].created, "created", func(before *object.Definition) (catalog.Change, error) {
			model := p.Catalog.Template(t)
			if like != "" {
				model = p.Catalog.Get(t.Family, like)
			}
			switch {
			case model == nil:
				return catalog.Change{}, p.notFound(t.Family, like)
			case before != nil && !replace:
				return catalog.Change{}, reason.Errorf(reason.AlreadyExists, "%s %s already exists; add REPLACE, or use ALTER", t.Family, objectName)
			}
			after := model.With(objectName, values...)
			if t == object.LocalQueue { // Only opening a model makes a dynamic queue, and replacing one leaves it so.
				after = after.With(objectName, cmp.Or(before, object.New(t, "")).Value(object.DefinitionType))
			}
			return catalog.Change{After: after}, cmp.Or(checkType(model, t), checkType(cmp.Or(before, model), t))
		})
	}}, nil
}

func parseAlter(a *arguments) (command, error) {
	t, err := a.objectType()
	if err != nil {
		return command{}, err
	}
	var objectName string
	refusal := a.bySubscriptionID()
	if refusal == nil && (t != object.Manager || a.subject.Values != nil) {
		objectName = a.name(t.Family)
	}
	if t.Family == object.Queues || t == object.Manager {
		a.bare("FORCE") // Open handles follow every change, so none needs forcing.
	}
	values, findings := a.values(t)
	if refusal != nil {
		return failing(refusal)
	}
	return command{findings: findings, run: func(_ context.Context, p *Processor, out *output) error {
		objectName := cmp.Or(objectName, p.Catalog.Manager().Name)
		return p.edit(out, t.Family, objectName, familyIDs[t.Family].changed, "changed", func(before *object.Definition) (catalog.Change, error) {
			if before == nil {
				return catalog.Change{}, p.notFound(t.Family, objectName)
			}
			return catalog.Change{After: before.With(objectName, values...)}, checkType(before, t)
		})
	}}, nil
}

func parseDelete(a *arguments) (command, error) {
	t, _ := a.selectedType()
	family := cmp.Or(t, object.TypesOf(a.subject.Keyword)[0]).Family
	if a.subject.Keyword == "CHANNEL" && a.word("CHLTABLE", "QMGRTBL", "CLNTTBL") == "CLNTTBL" {
		family = object.ClientChannels
	}
	mayBeAbsent := a.ignoresState()
	if refusal := a.bySubscriptionID(); refusal != nil {
		return failing(refusal)
	}
	objectName, purge := a.name(family), false
	if t == object.LocalQueue {
		purge, _ = a.flag("PURGE")
	}
	keepAuthorities := (family == object.Queues || family == object.Topics) && a.word("AUTHREC", "YES", "NO") == "NO"
	return command{run: func(_ context.Context, p *Processor, out *output) error {
		var deleted *object.Definition
		err := p.edit(out, family, objectName, familyIDs[family].deleted, "deleted", func(before *object.Definition) (catalog.Change, error) {
			deleted = before
			switch {
			case before == nil && mayBeAbsent:
				return catalog.Change{}, nil
			case before == nil && family == object.Channels && p.Catalog.Get(object.ClientChannels, objectName) != nil:
				return catalog.Change{}, reason.Errorf(reason.UnknownObject, "channel %s not found; for the CLNTCONN of that name, add CHLTABLE(CLNTTBL)", objectName)
			case before == nil:
				return catalog.Change{}, p.notFound(family, objectName)
			}
			return catalog.Change{Purge: purge}, cmp.Or(checkType(before, t), p.checkUnnamed(before), p.checkNotListening(before))
		})
		if err != nil || deleted == nil || keepAuthorities {
			return err
		}
		return p.forgetAuthorities(deleted)
	}}, nil
}

// checkUnnamed keeps a namelist from being deleted while that would take something out of its clusters.
func (p *Processor) checkUnnamed(d *object.Definition) error {
	if d.Type != object.Namelist {
		return nil
	}
	for _, family := range []object.Family{object.Managers, object.Channels, object.Queues} {
		for _, user := range p.Catalog.Match(family, "*") {
			if user.Text(object.ClusterList) == d.Name || user.Text(object.RepositoryList) == d.Name {
				return reason.Errorf(reason.InUse, "namelist %s is in use by %v; alter that first", d.Name, user)
			}
		}
	}
	return nil
}

func (p *Processor) checkNotListening(d *object.Definition) error {
	for _, running := range p.Listeners.All() {
		if d.Type == object.Listener && running.Definition.Name == d.Name {
			return reason.Errorf(reason.InUse, "listener %s is in use; run STOP LISTENER(%s) first", d.Name, name.Quote(d.Name))
		}
	}
	return nil
}
