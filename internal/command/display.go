package command

import (
	"cmp"
	"context"
	"slices"
	"strings"

	"github.com/clusq/clusq/internal/name"
	"github.com/clusq/clusq/internal/object"
	"github.com/clusq/clusq/internal/reason"
	"github.com/clusq/clusq/internal/report"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

// view is how DISPLAY shows one table.
type view struct {
	table     *report.Table
	id, title string
	// noun and family are for saying that nothing was found.
	noun   string
	family object.Family
	// always is shown whatever is asked for.
	always []object.Keyword
	// selectors may be given a value, generic or not, to choose rows.
	selectors []object.Keyword
	// brief shows only the identity and always, even for a full name.
	brief bool
	// handles is what TYPE(HANDLE) shows instead, and own the TYPE that means this view.
	handles *view
	own     string
	// saved is what SAVED shows instead.
	saved *view
}

func words(list string) (all []object.Keyword) {
	for word := range strings.FieldsSeq(list) {
		all = append(all, object.Keyword(word))
	}
	return all
}

var (
	queueView        = &view{table: report.Queues, id: "AMQ8409I", title: "Queue", noun: "queue", family: object.Queues, selectors: words("CLUSTER CLUSNL")}
	clusterQueueView = &view{table: report.ClusterQueues, id: "AMQ8409I", title: "Queue", noun: "cluster queue", selectors: words("CLUSTER")}

	views = map[string]*view{
		"QMGR":     {table: report.Manager, id: "AMQ8408I", title: "Queue Manager"},
		"QUEUE":    queueView,
		"QLOCAL":   queueView,
		"QMODEL":   queueView,
		"QALIAS":   queueView,
		"QREMOTE":  queueView,
		"LISTENER": {table: report.Listeners, id: "AMQ8630I", title: "listener information", noun: "listener", family: object.Listeners, selectors: words("TRPTYPE")},
		"LSSTATUS": {table: report.ListenerStatus, id: "AMQ8631I", title: "listener status", noun: "running listener", always: words("PID STATUS")},
		"PROCESS":  {table: report.Processes, id: "AMQ8407I", title: "Process", noun: "process", family: object.Processes},
		"SERVICE":  {table: report.Services, id: "AMQ8629I", title: "service information", noun: "service", family: object.Services},
		"SVSTATUS": {table: report.ServiceStatus, id: "AMQ8632I", title: "service status", noun: "running service", always: words("PID STATUS")},
		"QMSTATUS": {table: report.ManagerStatus, id: "AMQ8705I", title: "Queue Manager Status"},
		"QSTATUS": {
			table: report.QueueStatus, id: "AMQ8450I", title: "queue status", noun: "queue", family: object.Queues, always: words("CURDEPTH"), own: "QUEUE",
			handles: &view{table: report.QueueHandles, id: "AMQ8450I", title: "queue status", noun: "handle on queue"},
		},
		"CONN": {
			table: report.Connections, id: "AMQ8276I", title: "Connection", noun: "connection", own: "CONN",
			handles: &view{table: report.ConnectionHandles, id: "AMQ8276I", title: "Connection", noun: "handle of connection", always: words("OBJNAME")},
		},
		"QCLUSTER": clusterQueueView,
		"CHANNEL":  {table: report.Channels, id: "AMQ8414I", title: "Channel", noun: "channel", family: object.Channels, selectors: words("CHLTYPE")},
		"NAMELIST": {table: report.Namelists, id: "AMQ8550I", title: "namelist", noun: "namelist", family: object.Namelists},
		"CLUSQMGR": {table: report.ClusterManagers, id: "AMQ8441I", title: "Cluster Queue Manager", noun: "cluster queue manager", always: words("CHANNEL CLUSTER"), selectors: words("CHANNEL CLUSTER")},
		"CHSTATUS": {
			table: report.ChannelStatus, id: "AMQ8417I", title: "Channel Status", brief: true,
			always: words("CONNAME CURRENT RQMNAME STATUS SUBSTATE XMITQ"), selectors: words("CHLTYPE CONNAME XMITQ"),
			saved: &view{table: report.SavedChannelStatus, id: "AMQ8417I", title: "Channel Status", brief: true, always: words("CONNAME RQMNAME SAVED STATUS XMITQ")},
		},
	}
)

func displayParsers() map[string]func(*arguments) (command, error) {
	parsers := map[string]func(*arguments) (command, error){}
	for subject := range views {
		parsers[subject] = parseDisplay
	}
	return parsers
}

// display is a DISPLAY command.
type display struct {
	views     []*view
	pattern   name.Pattern
	filters   []filter
	columns   []object.Keyword
	all       bool
	queueType string
}

func parseDisplay(a *arguments) (command, error) {
	v := views[a.subject.Keyword]
	d := &display{views: []*view{v}}
	if v.handles != nil {
		switch a.word("TYPE", v.own, "HANDLE", "ALL") {
		case "HANDLE":
			d.views = []*view{v.handles}
		case "ALL":
			d.views = append(d.views, v.handles)
		}
	}
	if v.saved != nil && a.bare("SAVED") {
		d.views = []*view{v.saved}
	}
	if v.table == report.Manager || v.table == report.ManagerStatus {
		a.noName()
	} else {
		d.pattern = a.pattern()
	}
	if v == queueView {
		d.chooseQueueViews(a)
	}
	if v.table == report.Channels {
		if channelType := a.text("TYPE"); channelType != "" && channelType != "ALL" {
			d.filters = append(d.filters, selector("CHLTYPE", channelType))
		}
	}
	for _, keyword := range v.selectors {
		if p, given := a.take(string(keyword), true); given {
			if value := a.single(p); keyword != "CHLTYPE" || value != "ALL" {
				d.filters, d.columns = append(d.filters, selector(keyword, value)), append(d.columns, keyword)
			}
		}
	}
	if p, given := a.take("WHERE", true); given {
		f := a.where(p, d.views)
		d.filters, d.columns = append(d.filters, f), append(d.columns, f.keyword)
	}
	asked := len(d.columns)
	for _, v := range d.views {
		for _, keyword := range slices.Concat(v.table.Identity, v.table.Fields) {
			if a.bare(string(keyword)) {
				d.columns = append(d.columns, keyword)
			}
		}
	}
	d.all = a.bare("ALL") || len(d.columns) == asked && !d.pattern.Generic() && !v.brief
	return command{run: d.run, settled: true}, nil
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

func (d *display) run(_ context.Context, p *Processor, out *output) error {
	for _, v := range d.views {
		for _, row := range v.table.Rows(p.Reporter, d.pattern) {
			if d.skips(v, row) {
				continue
			}
			shown := slices.DeleteFunc(row, func(value object.Value) bool {
				keyword := object.Keyword(value.GetName())
				return !d.all && !slices.Contains(v.table.Identity, keyword) && !slices.Contains(v.always, keyword) && !slices.Contains(d.columns, keyword)
			})
			out.replies = append(out.replies, &clusqv1.Reply{Id: v.id, Text: "Display " + v.title + " details.", Attributes: shown})
		}
	}
	v := d.views[0]
	switch {
	case len(out.replies) > 0:
		return nil
	case v.table == report.ChannelStatus:
		return reason.Errorf(reason.NoChannelStatus, "channel status for %s not found: no such channel is active", d.pattern)
	case v.table == report.SavedChannelStatus:
		return reason.Errorf(reason.NoChannelStatus, "channel status for %s not found: no such channel has ever run", d.pattern)
	case len(d.filters) > 0:
		return reason.Errorf(reason.UnknownObject, "%s %s not found, with those values", cmp.Or(v.noun, "queue manager"), d.pattern)
	case v.family != "":
		return p.notFound(v.family, string(d.pattern))
	case (v == clusterQueueView || v.table == report.ClusterManagers) && p.Catalog.Manager().Text(object.Repository) == "":
		return reason.Errorf(reason.UnknownObject, "%s %s not found here; only a full repository knows the names that this queue manager has not used", v.noun, d.pattern)
	}
	return reason.Errorf(reason.UnknownObject, "%s %s not found", v.noun, d.pattern)
}
