package object

import (
	"slices"
	"strings"
)

// The queues that the queue manager itself uses.
const (
	SystemDeadLetterQueue    = "SYSTEM.DEAD.LETTER.QUEUE"
	ClusterTransmissionQueue = "SYSTEM.CLUSTER.TRANSMIT.QUEUE"
	// ForwardingQueue holds what the queue manager itself has yet to put elsewhere, such as reports.
	ForwardingQueue        = "SYSTEM.CLUSQ.FORWARD.QUEUE"
	PerformanceEventQueue  = "SYSTEM.ADMIN.PERFM.EVENT"
	ChannelEventQueue      = "SYSTEM.ADMIN.CHANNEL.EVENT"
	DefaultInitiationQueue = "SYSTEM.DEFAULT.INITIATION.QUEUE"
	ChannelInitiationQueue = "SYSTEM.CHANNEL.INITQ"
	// ClusterTransmissionModel is the model of the queues that DEFCLXQ(CHANNEL) makes.
	ClusterTransmissionModel = "SYSTEM.CLUSTER.TRANSMIT.MODEL.QUEUE"
)

// AutoReceiver is the model of the channels that CHAD(ENABLED) makes.
const AutoReceiver = "SYSTEM.AUTO.RECEIVER"

// AMQPService is defined only for the scripts that start it.
const AMQPService = "SYSTEM.AMQP.SERVICE"

// Initial returns the objects that a queue manager starts with.
func Initial(manager string) []*Definition {
	deep, long := Number(MaxDepth, maxCount), Number(MaxMessageLength, MaxMessageBytes)
	permanent := Text(DefinitionType, PermanentDynamic)
	definitions := []*Definition{
		New(Manager, manager),
		New(LocalQueue, SystemDeadLetterQueue, deep, long),
		New(LocalQueue, ClusterTransmissionQueue, deep, Text(Usage, "XMITQ")),
		New(LocalQueue, ForwardingQueue, deep, long, Text(DeliverySequence, "FIFO")),
		New(LocalQueue, PerformanceEventQueue, Number(MaxDepth, 3000)),
		New(LocalQueue, ChannelEventQueue, Number(MaxDepth, 3000)),
		New(LocalQueue, DefaultInitiationQueue),
		New(LocalQueue, ChannelInitiationQueue),
		New(ModelQueue, ClusterTransmissionModel, deep, Text(Usage, "XMITQ"), permanent),
		New(ModelQueue, ModelQueue.Template, Flag(Share, false), Text(DefaultSharing, "EXCL")),
		New(ModelQueue, "SYSTEM.DURABLE.MODEL.QUEUE", deep, permanent),
		New(ModelQueue, "SYSTEM.NDURABLE.MODEL.QUEUE", deep),
		New(ModelQueue, "SYSTEM.JMS.TEMPQ.MODEL", long),
		New(Receiver, AutoReceiver),
	}
	for _, t := range Types {
		if t.Template != "" && t != ModelQueue {
			definitions = append(definitions, New(t, t.Template))
		}
	}
	return slices.Concat(definitions, placeholders())
}

// placeholders are IBM MQ's other default objects. clusq has no use for them, but scripts alter and display them.
func placeholders() (definitions []*Definition) {
	add := func(t *Type, names string, values ...Value) {
		for name := range strings.FieldsSeq(names) {
			definitions = append(definitions, New(t, "SYSTEM."+name, append(values, Text(Description, "Not used by clusq; defined for scripts that name it"))...))
		}
	}
	add(LocalQueue, `ADMIN.ACCOUNTING.QUEUE ADMIN.COMMAND.QUEUE ADMIN.LOGGER.EVENT ADMIN.QMGR.EVENT ADMIN.STATISTICS.QUEUE ADMIN.TRACE.ACTIVITY.QUEUE
		AMQP.COMMAND.QUEUE`, Number(MaxDepth, 3000))
	add(LocalQueue, `ADMIN.ACTIVITY.QUEUE ADMIN.COMMAND.EVENT ADMIN.CONFIG.EVENT ADMIN.PUBSUB.EVENT ADMIN.TRACE.ROUTE.QUEUE BROKER.ADMIN.STREAM
		BROKER.CONTROL.QUEUE BROKER.DEFAULT.STREAM CHANNEL.SYNCQ CICS.INITIATION.QUEUE`)
	add(LocalQueue, `AUTH.DATA.QUEUE BROKER.INTER.BROKER.COMMUNICATIONS CHLAUTH.DATA.QUEUE CLUSTER.COMMAND.QUEUE CLUSTER.HISTORY.QUEUE CLUSTER.REPOSITORY.QUEUE
		DDELAY.LOCAL.QUEUE DOTNET.XARECOVERY.QUEUE DURABLE.SUBSCRIBER.QUEUE HIERARCHY.STATE INTER.QMGR.CONTROL INTER.QMGR.FANREQ INTER.QMGR.PUBS
		INTERNAL.REPLY.QUEUE INTERNAL.REQUEST.QUEUE PENDING.DATA.QUEUE PROTECTION.ERROR.QUEUE PROTECTION.POLICY.QUEUE REST.REPLY.QUEUE RETAINED.PUB.QUEUE
		SELECTION.EVALUATION.QUEUE SELECTION.VALIDATION.QUEUE`, Number(MaxDepth, maxCount))
	add(ModelQueue, "MQEXPLORER.REPLY.MODEL MQSC.REPLY.QUEUE")
	add(ServerConnection, "AUTO.SVRCONN")
	add(Service, "AMQP.SERVICE", Text(ServiceType, "SERVER"))
	add(Namelist, "QPUBSUB.QUEUE.NAMELIST", List(Names, "SYSTEM.BROKER.DEFAULT.STREAM", "SYSTEM.BROKER.ADMIN.STREAM"))
	add(Namelist, "QPUBSUB.SUBPOINT.NAMELIST", List(Names, "SYSTEM.BROKER.DEFAULT.SUBPOINT"))
	add(Topic, "BASE.TOPIC BROKER.DEFAULT.STREAM BROKER.DEFAULT.SUBPOINT")
	add(Topic, "ADMIN.TOPIC", Text("TOPICSTR", "$SYS/MQ"))
	add(Topic, "BROKER.ADMIN.STREAM", Text("TOPICSTR", "SYSTEM.BROKER.ADMIN.STREAM"))
	return definitions
}
