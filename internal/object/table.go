package object

import (
	"errors"
	"net/netip"
	"strings"

	"github.com/clusq/clusq/internal/conname"
	"github.com/clusq/clusq/internal/exit"
	"github.com/clusq/clusq/internal/name"
	"github.com/clusq/clusq/internal/words"
)

// MaxMessageBytes is the highest that any MAXMSGL can be set.
const MaxMessageBytes = 100 << 20

const defaultMessageBytes = 4 << 20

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
	levels     = "OFF NONE LOW MEDIUM HIGH"
)

var managerAttributes = []Attribute{
	text(Description, 64).acts("A description."),
	named(Repository).acts("The cluster for which it holds a full repository."),
	named(RepositoryList).acts("A namelist of the clusters for which it holds a full repository."),
	named(DeadLetterQueue).preset(SystemDeadLetterQueue).acts("Where arriving messages go when their queue does not exist or they are too big for it."),
	number(MaxMessageLength, 32768, MaxMessageBytes, defaultMessageBytes).acts("The longest body, in bytes, that an application may put or a channel may bring."),
	number(MaxHandles, 0, maxCount, 256).acts("How many queues one connection may have open."),
	number(MaxUncommitted, 1, maxCount, 10000).acts("How many messages one connection's units of work may hold."),
	word(WorkloadUseQueue, "LOCAL ANY").acts("LOCAL: a local instance of a cluster queue takes every put. ANY: it shares with the others."),
	number(WorkloadChannels, 1, maxCount, maxCount).acts("Balance over at most this many channels, the most recently used."),
	word(PerformanceEvents, off).acts("Whether queues' depth events are put to SYSTEM.ADMIN.PERFM.EVENT."),
	word(ChannelEvents, off+" EXCEPTION").acts("Whether channels' starts and stops are put to SYSTEM.ADMIN.CHANNEL.EVENT; EXCEPTION, only stops by a failure or a command."),
	number(TriggerInterval, 0, maxCount, maxCount).acts("With TRIGTYPE(FIRST), a put to a queue that nobody serves triggers again after this many milliseconds."),
	named(DefaultTransmission).acts("The transmission queue for a queue manager that no other definition or cluster leads to."),
	word(DefaultClusterQueues, "SCTQ CHANNEL").acts("CHANNEL gives each cluster channel a transmission queue of its own, unless a CLCHNAME names one."),
	word(AutoDefinition, off).acts("Whether a sender that names no defined channel gets a RCVR made from SYSTEM.AUTO.RECEIVER."),
	text(WorkloadExit, 4096).acts("A CEL expression that has the last word on each choice of an instance. The name of a program is only stored.").checked(exit.Check),
	text(WorkloadData, 1024).acts("Text for the workload exit."),
	number(WorkloadLength, 0, MaxMessageBytes, 100).acts("How many bytes of the body the workload exit sees."),

	word("ACCTCONO", off), number("ACCTINT", 1, 604800, 1800), word("ACCTMQI", "OFF ON"), word("ACCTQ", "OFF ON NONE").harmlessAs("NONE"),
	word("ACTIVREC", "MSG QUEUE DISABLED"), word("ACTVCONO", off), word("ACTVTRC", "OFF ON"), number("CCSID", 1, 65535, 1208),
	word("CHADEV", off), word("CMDEV", off+" NODISPLAY"), word("CONFIGEV", off), custom,
	number("IMGINTVL", 1, maxCount, 60).or("OFF"), number("IMGLOGLN", 1, maxCount, 0).or("OFF").preset("OFF"),
	word("IMGRCOVO", "YES NO").harmlessAs("NO"), word("IMGRCOVQ", "YES NO").harmlessAs("NO"), word("IMGSCHED", "MANUAL AUTO"),
	word("INHIBTEV", off), word("IPADDRV", "IPV4 IPV6"), word("LOCALEV", off), word("LOGGEREV", off),
	number("MARKINT", 0, maxCount, 5000).or("NOLIMIT"), number("MAXPROPL", 0, MaxMessageBytes, 0).or("NOLIMIT").preset("NOLIMIT"),
	word("MONACLS", monitoring), word("MONCHL", levels).harmlessAs("NONE"), word("MONQ", levels).harmlessAs("NONE"),
	word("OTELPCTL", "MANUAL AUTO"), word("OTELTRAC", "OFF ON NONE").harmlessAs("NONE"),
	named("PARENT"), word("PSCLUS", on), word("PSMODE", on+" COMPAT"),
	word("PSNPMSG", "DISCARD KEEP"), word("PSNPRES", "NORMAL SAFE DISCARD KEEP"), number("PSRTYCNT", 0, maxCount, 5), word("PSSYNCPT", "IFPER YES"),
	word("REMOTEEV", off), word("ROUTEREC", "MSG QUEUE DISABLED"), word("SCHINIT", "QMGR MANUAL"), word("SCMDSERV", "QMGR MANUAL"),
	word("STATACLS", monitoring), word("STATCHL", levels).harmlessAs("NONE"), number("STATINT", 1, 604800, 1800),
	word("STATMQI", "OFF ON"), word("STATQ", "OFF ON NONE").harmlessAs("NONE"), word("STRSTPEV", on),
	number("TREELIFE", 0, 604000, 1800),
}

var queueAttributes = []Attribute{
	description,
	word(Put, on).acts("Whether it takes puts.").advertised(),
	word(DefaultPersistent, "YES NO").acts("Whether a message that does not say is persistent.").advertised(),
	number(DefaultPriority, 0, 9, 0).acts("The priority of a message that gives none.").advertised(),

	number("CAPEXPRY", 1, maxCount, 0).or("NOLIMIT").preset("NOLIMIT"), custom, word("DEFPRESP", "SYNC ASYNC"),
	word("OTELPCTL", "QMGR MANUAL AUTO"), word("OTELTRAC", "QMGR ON OFF"),
}

var clusterQueueAttributes = []Attribute{
	cluster, clusterList,
	word(DefaultBinding, "OPEN NOTFIXED GROUP").acts("When an instance is chosen: at the open, at each put, or for each group.").advertised(),
	number(WorkloadRank, 0, 9, 0).acts("Only the instances of highest rank are used, even while they are down.").advertised(),
	number(WorkloadPriority, 0, 9, 0).acts("Of the instances that are up, those of highest priority are used.").advertised(),

	word("SCOPE", "QMGR CELL"),
}

// The values of DEFTYPE.
const (
	Predefined       = "PREDEFINED"
	PermanentDynamic = "PERMDYN"
	TemporaryDynamic = "TEMPDYN"
)

var localQueueAttributes = []Attribute{
	word(WorkloadUseQueue, "QMGR LOCAL ANY").acts("Overrides the queue manager's CLWLUSEQ."),
	word(DefinitionType, Predefined+" "+PermanentDynamic+" "+TemporaryDynamic).readOnly(),
	word(WorkloadReaders, "NO YES").acts("YES: instances with no reader, or past QDEPTHHI, are avoided, and unbound messages leave one that has no reader.").advertised(),
}

var aliasQueueAttributes = []Attribute{
	named(Target).acts("The queue that it stands for: a local, remote or cluster queue."),
	word(Get, on).acts("Whether messages can be got through it."),
	word(TargetType, "QUEUE TOPIC").guards("The alias cannot be opened, since there is no publish/subscribe."),

	word("DEFREADA", "NO YES DISABLED"), word("PROPCTL", "COMPAT NONE ALL FORCE V6COMPAT"),
}

var remoteQueueAttributes = []Attribute{
	named(RemoteName).acts("The queue's name where it is. Blank makes this an alias of a queue manager."),
	named(RemoteManager).acts("The queue manager that has it. Blank is wherever the name is found, here or in a cluster."),
	named(Transmission).acts("The transmission queue to use, in place of the one that RQMNAME leads to."),
}

var modelQueueAttributes = []Attribute{
	word(DefinitionType, TemporaryDynamic+" "+PermanentDynamic).acts("TEMPDYN queues go with the handle that made them, and take no persistent message. PERMDYN ones stay until they are deleted."),
}

// storageAttributes belong to queues that hold messages, and to their models.
var storageAttributes = []Attribute{
	word(Get, on).acts("Whether it gives messages out."),
	number(MaxDepth, 0, maxCount, 5000).acts("How many messages it holds, uncommitted ones included."),
	number(MaxMessageLength, 0, MaxMessageBytes, defaultMessageBytes).acts("The longest body, in bytes."),
	word(DeliverySequence, "PRIORITY FIFO").acts("Whether messages of higher priority go first."),
	word(Usage, "NORMAL XMITQ").acts("XMITQ makes it a transmission queue, which only channels use."),
	text(ClusterChannels, 20).acts("With USAGE(XMITQ): the cluster channels whose messages wait here. An asterisk stands for any characters.").checked(checkWildcards),
	flag(Share, true).acts("NOSHARE makes every open for input exclusive."),
	word(DefaultSharing, "SHARED EXCL").acts("The sharing of an open for input that does not say."),
	number(BackoutThreshold, 0, maxCount, 0).acts("A message that has been backed out this often is moved to BOQNAME; 0 is never."),
	named(BackoutQueue).acts("Where such a message goes. Blank, or a queue that cannot take it, is DEADQ."),
	flag(HardenBackout, true).acts("Whether a backout count is synced before the message is given out again."),
	named(StreamQueue).acts("A queue that gets a copy of each message."),
	word(StreamQuality, "BESTEF MUSTDUP").acts("MUSTDUP refuses a message whose copy cannot be stored; BESTEF drops the copy."),
	flag(Trigger, false).acts("Whether messages cause trigger messages."),
	word(TriggerType, "FIRST EVERY DEPTH NONE").acts("FIRST: when it ceases to be empty. EVERY: for each message. DEPTH: at TRIGDPTH, which then sets NOTRIGGER."),
	number(TriggerDepth, 1, maxCount, 1).acts("The depth for TRIGTYPE(DEPTH)."),
	number(TriggerPriority, 0, 9, 0).acts("Messages of lower priority do not count toward a trigger."),
	text(TriggerData, 64).acts("Passed on in the trigger message."),
	named(InitiationQueue).acts("Where trigger messages go, while a monitor has it open."),
	named(ProcessName).acts("The PROCESS that a trigger starts."),
	number(DepthHigh, 0, 100, 80).acts("The depth of a high event, as a percentage of MAXDEPTH."),
	number(DepthLow, 0, 100, 20).acts("The depth of a low event, likewise."),
	word(DepthHighEvents, off).acts("Arms the high event. Each high event arms the low one, and each low event the high one."),
	word(DepthLowEvents, off).acts("Arms the low event."),
	word(FullEvents, on).acts("Arms the event for a put that finds it full. A high or low event arms it again."),

	word("ACCTQ", "QMGR ON OFF"), word("DEFREADA", "NO YES DISABLED"), word("DISTL", "NO YES"),
	word("IMGRCOVQ", "QMGR YES NO").harmlessAs("NO"), number("MAXFSIZE", 20, 267386880, 0).or("DEFAULT").preset("DEFAULT"),
	word("MONQ", monitoring), word("NPMCLASS", "NORMAL HIGH"), word("PROPCTL", "COMPAT NONE ALL FORCE V6COMPAT"),
	word("QSVCIEV", "NONE HIGH OK"), number("QSVCINT", 0, maxCount, maxCount), number("RETINTVL", 0, maxCount, maxCount), word("STATQ", "QMGR ON OFF"),
}

var processAttributes = []Attribute{
	text(Description, 64).acts("A description."),
	text(ApplicationID, 256).acts("The program that a trigger monitor starts, with its first arguments.").checked(checkWords),
	text(UserData, 128).acts("Passed on in the trigger message."),
	text(EnvironmentData, 128).acts("Further arguments. A final & lets the monitor go on without waiting for the program.").checked(checkWords),

	number("APPLTYPE", 0, maxCount, 0).or("UNIX DEF CICS DOS IMS JAVA MVS NOTESAGENT NSK OS2 OS400 VMS WINDOWS WINDOWSNT WLM").preset("UNIX"),
}

var serviceAttributes = []Attribute{
	text(Description, 64).acts("A description."),
	word(Control, "MANUAL QMGR STARTONLY").acts("QMGR starts and stops it with the queue manager; STARTONLY only starts it."),
	word(ServiceType, "COMMAND SERVER").acts("A SERVER runs once at a time, and has a status. A COMMAND is only run."),
	text(StartCommand, 255).acts("The program that starts it."),
	text(StartArguments, 255).acts("Its arguments.").checked(checkWords),
	text(StopCommand, 255).acts("The program that stops it. Blank sends a SERVER SIGTERM."),
	text(StopArguments, 255).acts("Its arguments.").checked(checkWords),
	text(StandardOutput, 255).acts("A file to which its output is added."),
	text(StandardError, 255).acts("A file to which its errors are added."),
}

func checkWords(text string) error {
	_, err := words.Split(text)
	return err
}

var serverConnectionAttributes = []Attribute{
	text(Description, 64).acts("A description."),
	transport,
	number(MaxInstances, 0, maxCount, maxCount).acts("How many clients may be connected through it."),
	number(MaxInstancesPerClient, 0, maxCount, maxCount).acts("How many of them from one IP address."),
	number(MaxMessageLength, 0, MaxMessageBytes, defaultMessageBytes).acts("The longest body that its clients may put; 0 is no limit of its own."),

	clientCertificate, compression, headerCompression, number(DisconnectAfter, 0, 999999, 0), number(Heartbeat, 0, 999999, 300), keepAlive,
	word("MONCHL", monitoring), number("SHARECNV", 0, maxCount, 10),
}

var namelistAttributes = []Attribute{
	text(Description, 64).acts("A description."),
	Attribute{Keyword: Names, Kind: KindNames, Max: 256, Default: List(Names)}.acts("The names."),
}

var listenerAttributes = []Attribute{
	text(Description, 64).acts("A description."),
	word(Transport, "TCP").acts("Only TCP is spoken."),
	word(Control, "MANUAL QMGR STARTONLY").acts("Anything but MANUAL starts it with the queue manager. All end with it."),
	number(Port, 0, 65535, 0).acts("Its port; 0 is 1414."),
	text(IPAddress, 264).acts("Its address or host name. Blank is the host of --listen.").checked(checkHost),

	number("BACKLOG", 0, maxCount, 0),
}

func checkHost(host string) error {
	if _, err := netip.ParseAddr(host); err == nil || host == "" {
		return nil
	}
	return conname.CheckAddress(host + ":" + conname.DefaultPort)
}

func checkWildcards(pattern string) error {
	if plain := strings.ReplaceAll(pattern, "*", ""); plain != "" && name.Check(plain, name.MaxChannelLength) != nil {
		return errors.New("use only the characters of a channel's name, and asterisks")
	}
	return nil
}
