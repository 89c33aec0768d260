package command

import (
	"github.com/clusq/clusq/internal/object"
	"github.com/clusq/clusq/internal/report"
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
	// groups are the keywords that each ask for several attributes.
	groups map[string]string
	// brief shows only the identity and always, even for a full name.
	brief bool
	// nameless views have one row. The names of freeNames may have any characters.
	nameless, freeNames bool
	// handles is what TYPE(HANDLE) shows instead, and own the TYPE that means this view.
	handles *view
	own     string
	// saved is what SAVED shows instead.
	saved *view
	// options takes the parameters that are this view's alone.
	options func(*arguments, *display)
	// why is given if there is never a row.
	why string
}

func words(list string) []object.Keyword { return report.Keywords(list) }

var (
	queueView = &view{
		table: report.Queues, id: "AMQ8409I", title: "Queue", noun: "queue", family: object.Queues, selectors: words("CLUSTER CLUSNL TARGTYPE"),
	}
	clusterQueueView = &view{table: report.ClusterQueues, id: "AMQ8409I", title: "Queue", noun: "cluster queue", selectors: words("CLUSTER")}

	views = map[string]*view{
		"QMGR":     {table: report.Manager, id: "AMQ8408I", title: "Queue Manager", nameless: true, groups: managerGroups},
		"QUEUE":    queueView,
		"QLOCAL":   queueView,
		"QMODEL":   queueView,
		"QALIAS":   queueView,
		"QREMOTE":  queueView,
		"QCLUSTER": clusterQueueView,
		"CHANNEL":  {table: report.Channels, id: "AMQ8414I", title: "Channel", noun: "channel", family: object.Channels, selectors: words("CHLTYPE"), options: channelOptions},
		"NAMELIST": {table: report.Namelists, id: "AMQ8550I", title: "namelist", noun: "namelist", family: object.Namelists},
		"LISTENER": {table: report.Listeners, id: "AMQ8630I", title: "listener information", noun: "listener", family: object.Listeners, selectors: words("TRPTYPE")},
		"PROCESS":  {table: report.Processes, id: "AMQ8407I", title: "Process", noun: "process", family: object.Processes},
		"SERVICE":  {table: report.Services, id: "AMQ8629I", title: "service information", noun: "service", family: object.Services},
		"AUTHINFO": {table: report.AuthInfos, id: "AMQ8566I", title: "authentication information", noun: "authentication object", family: object.AuthInfos, selectors: words("AUTHTYPE")},
		"POLICY":   {table: report.Policies, id: "AMQ9086I", title: "policy", noun: "policy", family: object.Policies},
		"COMMINFO": {table: report.CommInfos, id: "AMQ8861I", title: "comminfo", noun: "communication object", family: object.CommInfos, selectors: words("TYPE")},
		"TOPIC": {
			table: report.Topics, id: "AMQ8633I", title: "topic", noun: "topic", family: object.Topics, selectors: words("CLUSTER TYPE"),
			options: func(a *arguments, _ *display) { a.bare("CLUSINFO") }, // No topic is advertised, so it adds none.
		},
		"SUB": {table: report.Subscriptions, id: "AMQ8096I", title: "subscription", noun: "subscription", family: object.Subscriptions, freeNames: true, groups: summary, options: subscriptionOptions},

		"CLUSQMGR": {table: report.ClusterManagers, id: "AMQ8441I", title: "Cluster Queue Manager", noun: "cluster queue manager", always: words("CHANNEL CLUSTER"), selectors: words("CHANNEL CLUSTER")},
		"AUTHSERV": {table: report.AuthorizationService, id: "AMQ8865I", title: "authorization service", nameless: true},
		"LSSTATUS": {table: report.ListenerStatus, id: "AMQ8631I", title: "listener status", noun: "running listener", always: words("PID STATUS")},
		"SVSTATUS": {table: report.ServiceStatus, id: "AMQ8632I", title: "service status", noun: "running service", always: words("PID STATUS")},
		"QMSTATUS": {
			table: report.ManagerStatus, id: "AMQ8705I", title: "Queue Manager Status", nameless: true, always: words("STATUS"), options: managerStatusOptions,
			groups: map[string]string{"LOG": "ARCHLOG CURRLOG LOGINUSE LOGPATH LOGUTIL MEDIALOG RECLOG"},
		},
		"APSTATUS": {
			table: report.Applications, id: "AMQ8932I", title: "application status", noun: "application", freeNames: true, always: words("BALANCED CLUSTER COUNT MOVCOUNT"),
			options: applicationOptions,
		},
		"QSTATUS": {
			table: report.QueueStatus, id: "AMQ8450I", title: "queue status", noun: "queue", family: object.Queues, always: words("CURDEPTH"), own: "QUEUE",
			handles: &view{table: report.QueueHandles, id: "AMQ8450I", title: "queue status", noun: "handle on queue"},
			groups:  map[string]string{"MONITOR": "LGETDATE LGETTIME LPUTDATE LPUTTIME MONQ MSGAGE QTIME"}, options: queueStatusOptions,
		},
		"CONN": {
			table: report.Connections, id: "AMQ8276I", title: "Connection", noun: "connection", own: "CONN", options: connectionOptions,
			handles: &view{table: report.ConnectionHandles, id: "AMQ8276I", title: "Connection", noun: "handle of connection", always: words("OBJNAME")},
		},
		"CHSTATUS": {
			table: report.ChannelStatus, id: "AMQ8417I", title: "Channel Status", brief: true,
			always: words("CONNAME CURRENT RQMNAME STATUS SUBSTATE XMITQ"), selectors: words("CHLTYPE CLIENTID CONNAME XMITQ"),
			groups: map[string]string{"MONITOR": "COMPRATE COMPTIME EXITTIME MONCHL NETTIME XBATCHSZ XQMSGSA XQTIME", "SHORT": "", "SUMMARY": ""},
			saved:  &view{table: report.SavedChannelStatus, id: "AMQ8417I", title: "Channel Status", brief: true, always: words("CONNAME RQMNAME SAVED STATUS XMITQ")},
		},

		"PUBSUB":   {table: report.Publishing, id: "AMQ8723I", title: "pub/sub status", noun: "pub/sub status", nameless: true, always: words("STATUS"), selectors: words("TYPE")},
		"TCLUSTER": {table: report.ClusterTopics, noun: "cluster topic", selectors: words("CLUSTER"), why: object.NoPublishing},
		"TPSTATUS": {table: report.TopicStatus, noun: "status of topic", freeNames: true, selectors: words("TYPE"), why: object.NoPublishing},
		"SBSTATUS": {table: report.SubscriptionStatus, noun: "status of subscription", freeNames: true, options: subscriptionOptions, why: object.NoPublishing},
	}

	managerGroups = map[string]string{
		"CHINIT":  "CERTLABL CHAD CHADEV CHADEXIT CHLAUTH CHLEV DEFXMITQ IPADDRV MONACLS MONCHL REVDNS SCHINIT SSLCRLNL SSLEV SSLFIPS SSLKEYR SSLRKEYC STATACLS STATCHL SUITEB",
		"CLUSTER": "CHAD CHADEV CHADEXIT CLWLDATA CLWLEXIT CLWLLEN CLWLMRUC CLWLUSEQ DEFCLXQ MONACLS PSCLUS QMID REPOS REPOSNL STATACLS",
		"EVENT":   "AUTHOREV CHADEV CHLEV CMDEV CONFIGEV INHIBTEV LOCALEV LOGGEREV PERFMEV REMOTEEV SSLEV STRSTPEV",
		"PUBSUB":  "PARENT PSCLUS PSMODE PSNPMSG PSNPRES PSRTYCNT PSSYNCPT TREELIFE",
		"SYSTEM": `ACCTCONO ACCTINT ACCTMQI ACCTQ ACTIVREC ACTVCONO ACTVTRC CCSID CMDLEVEL CONNAUTH CUSTOM DEADQ DESCR DISTL MARKINT MAXHANDS MAXMSGL MAXPROPL MAXPRTY
			MAXUMSGS MONQ PLATFORM ROUTEREC SCMDSERV STATINT STATMQI STATQ SYNCPT TRIGINT VERSION`,
	}
	summary = map[string]string{"SUMMARY": ""}
)

func channelOptions(a *arguments, d *display) {
	if channelType := a.word("TYPE", append(typeKeywords("CHANNEL"), "ALL")...); channelType != "" && channelType != "ALL" {
		d.filters = append(d.filters, selector("CHLTYPE", channelType))
	}
}

func queueStatusOptions(a *arguments, d *display) {
	open := a.word("OPENTYPE", "ALL", "INPUT", "OUTPUT")
	switch handles := d.views[0].table == report.QueueHandles; {
	case open != "INPUT" && open != "OUTPUT":
	case handles:
		d.filters = append(d.filters, filter{object.Keyword(open), operators["NE"], "NO"})
	case open == "INPUT":
		d.filters = append(d.filters, filter{"IPPROCS", operators["GT"], "0"})
	default:
		d.filters = append(d.filters, filter{"OPPROCS", operators["GT"], "0"})
	}
}

func connectionOptions(a *arguments, _ *display) {
	// CONN alone names a connection, and every unit of work is this queue manager's own.
	a.text("EXTCONN")
	a.word("URDISP", "ALL", "QMGR")
}

func managerStatusOptions(a *arguments, d *display) {
	if a.word("TYPE", "QMGR", "NATIVEHA") == "NATIVEHA" {
		d.refusal = unsupported("TYPE(NATIVEHA)", "clusq does not replicate a queue manager")
	}
}

func applicationOptions(a *arguments, d *display) {
	if kind := a.word("TYPE", "APPL", "QMGR", "LOCAL"); kind == "QMGR" || kind == "LOCAL" {
		d.columns = append(d.columns, words("CONNS QMNAME")...)
	}
}

// subscriptionOptions knows that every subscription here is durable, and an administrator's.
func subscriptionOptions(a *arguments, d *display) {
	a.word("DISTYPE", "RESOLVED", "DEFINED")
	durable := a.word("DURABLE", "ALL", "YES", "NO")
	origin := a.word("SUBTYPE", "USER", "ALL", "ADMIN", "API", "PROXY")
	if durable == "NO" || origin == "API" || origin == "PROXY" {
		d.filters = append(d.filters, filter{"SUB", operators["EQ"], ""})
	}
}
