package object

import "github.com/clusq/clusq/internal/conname"

// MaxMessageBytes is the highest that any MAXMSGL can be set.
const MaxMessageBytes = 100 << 20

const defaultMessageBytes = 4 << 20

// The keywords that code reads.
const (
	BatchLimit        Keyword = "BATCHLIM"
	BatchSize         Keyword = "BATCHSZ"
	Cluster           Keyword = "CLUSTER"
	ClusterList       Keyword = "CLUSNL"
	ConnectionName    Keyword = "CONNAME"
	DeadLetterQueue   Keyword = "DEADQ"
	DefaultBinding    Keyword = "DEFBIND"
	DefaultPersistent Keyword = "DEFPSIST"
	DefaultPriority   Keyword = "DEFPRTY"
	DeliverySequence  Keyword = "MSGDLVSQ"
	Description       Keyword = "DESCR"
	DisconnectAfter   Keyword = "DISCINT"
	Get               Keyword = "GET"
	MaxDepth          Keyword = "MAXDEPTH"
	MaxHandles        Keyword = "MAXHANDS"
	MaxMessageLength  Keyword = "MAXMSGL"
	MaxUncommitted    Keyword = "MAXUMSGS"
	Names             Keyword = "NAMES"
	NetPriority       Keyword = "NETPRTY"
	Put               Keyword = "PUT"
	Repository        Keyword = "REPOS"
	RepositoryList    Keyword = "REPOSNL"
	ShortRetryTimer   Keyword = "SHORTTMR"
	Usage             Keyword = "USAGE"
	UseDeadLetters    Keyword = "USEDLQ"
	WorkloadChannels  Keyword = "CLWLMRUC"
	WorkloadPriority  Keyword = "CLWLPRTY"
	WorkloadRank      Keyword = "CLWLRANK"
	WorkloadUseQueue  Keyword = "CLWLUSEQ"
	WorkloadWeight    Keyword = "CLWLWGHT"
)

// Stored definitions leave out the values that equal these defaults,
// so changing a default changes users' objects.

var (
	description = text(Description, 64).acts("A description.").advertised()
	cluster     = named(Cluster).acts("The cluster that it belongs to.")
	clusterList = named(ClusterList).acts("A namelist of the clusters that it belongs to.")
	custom      = text("CUSTOM", 128)
)

const (
	off        = "DISABLED ENABLED"
	on         = "ENABLED DISABLED"
	monitoring = "QMGR OFF LOW MEDIUM HIGH"
)

var managerAttributes = []Attribute{
	text(Description, 64).acts("A description."),
	named(Repository).acts("The cluster for which it holds a full repository."),
	named(RepositoryList).acts("A namelist of the clusters for which it holds a full repository."),
	named(DeadLetterQueue).preset(SystemDeadLetterQueue).acts("Where arriving messages go when their queue does not exist or they are too big for it."),
	number(MaxMessageLength, 32768, MaxMessageBytes, defaultMessageBytes).acts("The longest body, in bytes, that an application may put."),
	number(MaxHandles, 0, maxCount, 256).acts("How many queues one connection may have open."),
	number(MaxUncommitted, 1, maxCount, 10000).acts("How many messages one connection's units of work may hold."),
	word(WorkloadUseQueue, "LOCAL ANY").acts("LOCAL: a local instance of a cluster queue takes every put. ANY: it shares with the others."),
	number(WorkloadChannels, 1, maxCount, maxCount).acts("Balance over at most this many channels, the most recently used."),

	word("ACCTCONO", off), number("ACCTINT", 1, 604800, 1800), word("ACCTMQI", "OFF ON"), word("ACCTQ", "OFF ON NONE"),
	word("ACTIVREC", "MSG QUEUE DISABLED"), word("ACTVCONO", off), word("ACTVTRC", "OFF ON"), word("AUTHOREV", off),
	number("CCSID", 1, 65535, 1208), text("CERTLABL", 64), word("CERTVPOL", "ANY RFC5280 NONE"),
	word("CHAD", off), word("CHADEV", off), text("CHADEXIT", 128).unsafe(), word("CHLAUTH", off).unsafe(),
	word("CHLEV", off+" EXCEPTION"), text("CLWLDATA", 32), text("CLWLEXIT", 128), number("CLWLLEN", 0, MaxMessageBytes, 100),
	word("CMDEV", off+" NODISPLAY"), word("CONFIGEV", off), named("CONNAUTH").unsafe(), custom,
	word("DEFCLXQ", "SCTQ CHANNEL"), named("DEFXMITQ"),
	number("IMGINTVL", 1, maxCount, 60).or("OFF"), number("IMGLOGLN", 1, maxCount, 0).or("OFF").preset("OFF"),
	word("IMGRCOVO", "YES NO"), word("IMGRCOVQ", "YES NO"), word("IMGSCHED", "MANUAL AUTO"),
	word("INHIBTEV", off), word("IPADDRV", "IPV4 IPV6"), word("LOCALEV", off), word("LOGGEREV", off),
	number("MARKINT", 0, maxCount, 5000).or("NOLIMIT"), number("MAXPROPL", 0, MaxMessageBytes, 0).or("NOLIMIT").preset("NOLIMIT"),
	word("MONACLS", monitoring), word("MONCHL", "OFF NONE LOW MEDIUM HIGH"), word("MONQ", "OFF NONE LOW MEDIUM HIGH"),
	named("PARENT"), word("PERFMEV", off), word("PSCLUS", on), word("PSMODE", on+" COMPAT"),
	word("PSNPMSG", "DISCARD KEEP"), word("PSNPRES", "NORMAL SAFE DISCARD KEEP"), number("PSRTYCNT", 0, maxCount, 5), word("PSSYNCPT", "IFPER YES"),
	word("REMOTEEV", off), word("REVDNS", on), word("ROUTEREC", "MSG QUEUE DISABLED"),
	word("SCHINIT", "QMGR MANUAL"), word("SCMDSERV", "QMGR MANUAL"),
	named("SSLCRLNL").unsafe(), word("SSLEV", off), word("SSLFIPS", "NO YES").unsafe(), text("SSLKEYR", 256), number("SSLRKEYC", 0, maxCount, 0),
	word("STATACLS", monitoring), word("STATCHL", "OFF NONE LOW MEDIUM HIGH"), number("STATINT", 1, 604800, 1800),
	word("STATMQI", "OFF ON"), word("STATQ", "OFF ON NONE"), word("STRSTPEV", on),
	number("TREELIFE", 0, 604000, 1800), number("TRIGINT", 0, maxCount, maxCount),
}

var queueAttributes = []Attribute{
	description, cluster, clusterList,
	word(Put, on).acts("Whether it takes puts.").advertised(),
	word(DefaultBinding, "OPEN NOTFIXED GROUP").acts("When an instance is chosen: at the open, at each put, or for each group.").advertised(),
	word(DefaultPersistent, "YES NO").acts("Whether a message that does not say is persistent.").advertised(),
	number(DefaultPriority, 0, 9, 0).acts("The priority of a message that gives none.").advertised(),
	number(WorkloadRank, 0, 9, 0).acts("Only the instances of highest rank are used, even while they are down.").advertised(),
	number(WorkloadPriority, 0, 9, 0).acts("Of the instances that are up, those of highest priority are used.").advertised(),

	custom, word("DEFPRESP", "SYNC ASYNC"), word("SCOPE", "QMGR CELL"),
}

var localQueueAttributes = []Attribute{
	word(Get, on).acts("Whether it gives messages out."),
	number(MaxDepth, 0, maxCount, 5000).acts("How many messages it holds."),
	number(MaxMessageLength, 0, MaxMessageBytes, defaultMessageBytes).acts("The longest body, in bytes."),
	word(DeliverySequence, "PRIORITY FIFO").acts("Whether messages of higher priority go first."),
	word(Usage, "NORMAL XMITQ").acts("Applications cannot open a transmission queue."),
	word(WorkloadUseQueue, "QMGR LOCAL ANY").acts("Overrides the queue manager's CLWLUSEQ."),

	word("ACCTQ", "QMGR ON OFF"), named("BOQNAME"), number("BOTHRESH", 0, maxCount, 0), text("CLCHNAME", 20),
	word("DEFREADA", "NO YES DISABLED"), word("DEFSOPT", "SHARED EXCL"), word("DISTL", "NO YES"), flag("HARDENBO", true),
	word("IMGRCOVQ", "QMGR YES NO"), named("INITQ"), number("MAXFSIZE", 20, 267386880, 0).or("DEFAULT").preset("DEFAULT"),
	word("MONQ", monitoring), word("NPMCLASS", "NORMAL HIGH"), named("PROCESS"), word("PROPCTL", "COMPAT NONE ALL FORCE V6COMPAT"),
	number("QDEPTHHI", 0, 100, 80), number("QDEPTHLO", 0, 100, 20), word("QDPHIEV", off), word("QDPLOEV", off), word("QDPMAXEV", on),
	word("QSVCIEV", "NONE HIGH OK"), number("QSVCINT", 0, maxCount, maxCount), number("RETINTVL", 0, maxCount, maxCount),
	flag("SHARE", true), word("STATQ", "QMGR ON OFF"), named("STREAMQ"), word("STRMQOS", "BESTEF MUSTDUP"),
	text("TRIGDATA", 64), number("TRIGDPTH", 1, maxCount, 1), flag("TRIGGER", false), number("TRIGMPRI", 0, 9, 0),
	word("TRIGTYPE", "FIRST EVERY DEPTH NONE"),
}

var channelAttributes = []Attribute{
	description, cluster, clusterList,
	word("TRPTYPE", "TCP").acts("Only TCP is spoken.").advertised(),

	number("BATCHHB", 0, 999999, 0), number("BATCHINT", 0, maxCount, 0),
	wordList("COMPHDR", "NONE SYSTEM"), wordList("COMPMSG", "NONE RLE ZLIBFAST ZLIBHIGH LZ4FAST LZ4HIGH ANY"), word("CONVERT", "NO YES"),
	number("HBINT", 0, 999999, 300), number("KAINT", 0, 99999, 0).or("AUTO").preset("AUTO"), text("LOCLADDR", 48),
	number("LONGRTY", 0, maxCount, maxCount), number("LONGTMR", 0, maxCount, 1200),
	text("MCANAME", 20), word("MCATYPE", "THREAD PROCESS"), text("MCAUSER", 1024).unsafe(), text("MODENAME", 8), word("MONCHL", monitoring),
	text("MSGDATA", 999), text("MSGEXIT", 999).unsafe(), word("NPMSPEED", "FAST NORMAL"), word("PROPCTL", "COMPAT NONE ALL"),
	text("RCVDATA", 999), text("RCVEXIT", 999).unsafe(), text("SCYDATA", 32), text("SCYEXIT", 128).unsafe(),
	text("SENDDATA", 999), text("SENDEXIT", 999).unsafe(), number("SEQWRAP", 100, maxCount, maxCount), number("SHORTRTY", 0, maxCount, 10),
	text("SSLCIPH", 32).unsafe(), text("SSLPEER", 1024).unsafe(), word("STATCHL", monitoring), text("TPNAME", 64),
}

// transferAttributes act on a CLUSRCVR, whose values every sender to it takes.
// On a CLUSSDR they are only stored.
func transferAttributes(acting bool) []Attribute {
	rows := []Attribute{
		number(BatchSize, 1, 9999, 50).acts("The most messages in a batch."),
		number(BatchLimit, 0, 999999, 5000).acts("A batch closes at this many KiB; 0 is no limit."),
		number(DisconnectAfter, 0, 999999, 6000).acts("An idle channel ends after this many seconds; 0 is never."),
		number(ShortRetryTimer, 0, maxCount, 60).acts("An upper bound, in seconds, on the pause between attempts to connect."),
		number(MaxMessageLength, 0, MaxMessageBytes, defaultMessageBytes).acts("The longest body, in bytes; 0 is no limit of its own."),
		number(WorkloadRank, 0, 9, 0).acts("Only the channels of highest rank are used, even while they are down."),
		number(WorkloadPriority, 0, 9, 0).acts("Of the channels that are up, those of highest priority are used."),
		number(WorkloadWeight, 1, 99, 50).acts("Its share of the messages that are balanced."),
		word(UseDeadLetters, "YES NO").acts("NO: an undeliverable message waits instead of going to DEADQ."),
	}
	for i := range rows {
		if rows[i].Advertised = acting; !acting {
			rows[i].Class = Stored
		}
	}
	return rows
}

func connectionName(meaning string) Attribute {
	return text(ConnectionName, 264).acts(meaning).checked(func(text string) error {
		_, err := conname.Parse(text, "localhost:"+conname.DefaultPort)
		return err
	})
}

var clusterReceiverAttributes = []Attribute{
	connectionName("Where others reach this queue manager: 'host(port)', or a list. Blank, or a port alone, is completed from --advertise."),
	number(NetPriority, 0, 9, 0).acts("Of several channels to one queue manager, those of highest priority are used.").advertised(),

	text("CERTLABL", 64), text("MRDATA", 32), text("MREXIT", 128), number("MRRTY", 0, maxCount, maxCount), number("MRTMR", 0, maxCount, 1000),
	word("PUTAUT", "DEF CTX").unsafe(), word("SSLCAUTH", "REQUIRED OPTIONAL"),
}

var clusterSenderAttributes = []Attribute{
	connectionName("The address of a full repository: 'host(port)', or a list."),

	text("PASSWORD", 12).unsafe(), text("USERID", 12),
}

var namelistAttributes = []Attribute{
	text(Description, 64).acts("A description."),
	Attribute{Keyword: Names, Kind: KindNames, Max: 256, Default: List(Names)}.acts("The names."),
}
