package command

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"strings"

	"github.com/clusq/clusq/internal/name"
	"github.com/clusq/clusq/internal/object"
	"github.com/clusq/clusq/internal/reason"
	"github.com/clusq/clusq/internal/report"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

func displayParsers() parsers {
	all := parsers{}
	for subject := range views {
		all[subject] = parseDisplay
	}
	return all
}

// display is a DISPLAY command.
type display struct {
	views   []*view
	pattern name.Pattern
	filters []filter
	columns []object.Keyword
	// blanks are the columns that clusq does not keep.
	blanks    []object.Keyword
	all       bool
	queueType string
	// refusal is set if the command is valid, but has no answer in clusq.
	refusal error
}

func parseDisplay(a *arguments) (command, error) {
	v := views[a.subject.Keyword]
	d := &display{views: []*view{v}}
	if v.handles != nil {
		switch a.word("TYPE", v.own, "HANDLE", "ALL", "*") {
		case "HANDLE":
			d.views = []*view{v.handles}
		case "ALL", "*":
			d.views = append(d.views, v.handles)
		}
	}
	if v.saved != nil && a.bare("SAVED") {
		d.views = []*view{v.saved}
	}
	switch {
	case v.nameless:
		a.noName()
	case v.freeNames:
		if d.refusal = a.bySubscriptionID(); d.refusal == nil {
			d.pattern = name.Pattern(a.single(a.subject))
		}
	default:
		d.pattern = a.pattern()
	}
	if v == queueView {
		d.chooseQueueViews(a)
	}
	if v.options != nil {
		v.options(a, d)
	}
	d.takeFilters(a, v)
	asked := d.takeColumns(a, v)
	d.all = a.bare("ALL") || !asked && !d.pattern.Generic() && !v.brief

	c := command{run: d.run, settled: true}
	for _, keyword := range d.columns {
		if !d.keeps(keyword) && !slices.Contains(d.blanks, keyword) {
			d.blanks = append(d.blanks, keyword)
		}
	}
	if len(d.blanks) > 0 {
		c.findings = []finding{{subject: a.title, keywords: d.blanks, effect: "not kept by clusq, and so shown blank"}}
	}
	if why := v.why; why != "" || d.refusal != nil {
		c.findings = append(c.findings, finding{subject: a.title, effect: "finds nothing, since " + cmp.Or(why, "it asks for what clusq does not have")})
	}
	return c, nil
}

func (d *display) keeps(keyword object.Keyword) bool {
	return slices.ContainsFunc(d.views, func(v *view) bool { return v.table.Has(keyword) })
}

func (d *display) takeFilters(a *arguments, v *view) {
	for _, keyword := range v.selectors {
		if p, given := a.take(string(keyword), true); given {
			if value := a.single(p); value != "ALL" || !strings.HasSuffix(string(keyword), "TYPE") {
				d.filters, d.columns = append(d.filters, selector(keyword, value)), append(d.columns, keyword)
			}
		}
	}
	if p, given := a.take("WHERE", true); given {
		f := a.where(p, d.views)
		d.filters, d.columns = append(d.filters, f), append(d.columns, f.keyword)
		if !d.keeps(f.keyword) {
			// To match nothing would tell a monitor that all is well.
			d.refusal = unsupported("WHERE on "+string(f.keyword), "clusq does not keep that")
		}
	}
}

func (d *display) takeColumns(a *arguments, v *view) (asked bool) {
	for _, group := range slices.Sorted(maps.Keys(v.groups)) {
		if a.bare(group) {
			d.columns, asked = append(d.columns, words(v.groups[group])...), true
		}
	}
	if v == queueView && a.bare("TARGQ") {
		d.columns, asked = append(d.columns, object.Target), true
	}
	for _, v := range d.views {
		for _, keyword := range slices.Concat(v.table.Identity, v.table.Fields, v.table.Unkept) {
			if a.bare(string(keyword)) {
				d.columns, asked = append(d.columns, keyword), true
			}
		}
	}
	return asked
}

func (d *display) chooseQueueViews(a *arguments) {
	queueType := a.subject.Keyword
	if queueType == "QUEUE" {
		queueType = cmp.Or(a.word("TYPE", "ALL", "QLOCAL", "QL", "QCLUSTER", "QC", "QALIAS", "QA", "QREMOTE", "QR", "QMODEL", "QM"), "ALL")
	}
	withCluster := a.bare("CLUSINFO")
	if d.queueType = cmp.Or(synonyms[queueType], queueType); d.queueType == "QCLUSTER" {
		d.views = []*view{clusterQueueView}
	} else if withCluster {
		d.views = append(d.views, clusterQueueView)
	}
}

func (d *display) skips(v *view, row report.Row) bool {
	return v == queueView && d.queueType != "ALL" && row.Get("TYPE").GetText() != d.queueType ||
		slices.ContainsFunc(d.filters, func(f filter) bool { return !f.accepts(row.Get(f.keyword)) })
}

func (d *display) shown(v *view, row report.Row) report.Row {
	row = slices.DeleteFunc(row, func(value object.Value) bool {
		keyword := object.Keyword(value.GetName())
		return !d.all && !slices.Contains(v.table.Identity, keyword) && !slices.Contains(v.always, keyword) && !slices.Contains(d.columns, keyword)
	})
	for _, keyword := range d.blanks {
		row = append(row, object.Text(keyword, ""))
	}
	if len(d.blanks) > 0 {
		v.table.Sort(row)
	}
	return row
}

func (d *display) run(_ context.Context, p *Processor, out *output) error {
	if d.refusal != nil {
		return d.refusal
	}
	for _, v := range d.views {
		for _, row := range v.table.Rows(p.Reporter, d.pattern) {
			if !d.skips(v, row) {
				out.replies = append(out.replies, &clusqv1.Reply{Id: v.id, Text: "Display " + v.title + " details.", Attributes: d.shown(v, row)})
			}
		}
	}
	v := d.views[0]
	switch {
	case len(out.replies) > 0:
		return nil
	case v.why != "":
		return reason.Errorf(reason.UnknownObject, "%s %s not found, since %s", v.noun, d.pattern, v.why)
	case len(d.filters) > 0 && (v.table == report.ChannelStatus || v.table == report.SavedChannelStatus):
		return reason.Errorf(reason.NoChannelStatus, "channel status for %s not found, with those values", d.pattern)
	case v.table == report.ChannelStatus:
		return reason.Errorf(reason.NoChannelStatus, "channel status for %s not found: no such channel is active", d.pattern)
	case v.table == report.SavedChannelStatus:
		return reason.Errorf(reason.NoChannelStatus, "channel status for %s not found: no such channel has ever run", d.pattern)
	case len(d.filters) > 0:
		return reason.Errorf(reason.UnknownObject, "%s not found, with those values", strings.TrimSpace(cmp.Or(v.noun, "queue manager")+" "+string(d.pattern)))
	case v.family != "":
		return p.notFound(v.family, string(d.pattern))
	case (v == clusterQueueView || v.table == report.ClusterManagers) && p.Catalog.Manager().Text(object.Repository) == "":
		return reason.Errorf(reason.UnknownObject, "%s %s not found here; only a full repository knows the names that this queue manager has not used", v.noun, d.pattern)
	}
	return reason.Errorf(reason.UnknownObject, "%s %s not found", v.noun, d.pattern)
}
