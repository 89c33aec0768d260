package object

import (
	"cmp"
	"slices"

	"github.com/clusq/clusq/internal/name"
)

// Family is a set of types whose objects share one name space.
type Family string

// The families, as messages call them.
const (
	Managers  Family = "queue manager"
	Queues    Family = "queue"
	Channels  Family = "channel"
	Namelists Family = "namelist"
	Processes Family = "process"
	Services  Family = "service"
	Listeners Family = "listener"
)

// MaxNameLength is the longest name in the family.
func (f Family) MaxNameLength() int {
	if f == Channels {
		return name.MaxChannelLength
	}
	return name.MaxLength
}

// Type is a type of object.
type Type struct {
	// Keyword is the type's name in MQSC; for a channel, its CHLTYPE.
	Keyword string
	Family  Family
	// Template names the object from which new ones take their attributes.
	Template string
	// Attributes is in alphabetical order.
	Attributes []*Attribute
	byKeyword  map[Keyword]*Attribute
}

// The types.
var (
	Manager         = newType("QMGR", Managers, "", managerAttributes)
	LocalQueue      = newType("QLOCAL", Queues, "SYSTEM.DEFAULT.LOCAL.QUEUE", queueAttributes, clusterQueueAttributes, storageAttributes, localQueueAttributes)
	ModelQueue      = newType("QMODEL", Queues, "SYSTEM.DEFAULT.MODEL.QUEUE", queueAttributes, storageAttributes, modelQueueAttributes)
	AliasQueue      = newType("QALIAS", Queues, "SYSTEM.DEFAULT.ALIAS.QUEUE", queueAttributes, clusterQueueAttributes, aliasQueueAttributes)
	RemoteQueue     = newType("QREMOTE", Queues, "SYSTEM.DEFAULT.REMOTE.QUEUE", queueAttributes, clusterQueueAttributes, remoteQueueAttributes)
	ClusterReceiver = newType("CLUSRCVR", Channels, "SYSTEM.DEF.CLUSRCVR", channelAttributes, callingAttributes, clusterChannelAttributes, receivingAttributes, clusterReceiverAttributes,
		advertise(termAttributes, sendingAttributes, channelWorkloadAttributes))
	ClusterSender = newType("CLUSSDR", Channels, "SYSTEM.DEF.CLUSSDR", channelAttributes, callingAttributes, clusterChannelAttributes, loginAttributes, clusterSenderAttributes,
		onlyStore(termAttributes, sendingAttributes, channelWorkloadAttributes))
	Sender           = newType("SDR", Channels, "SYSTEM.DEF.SENDER", channelAttributes, callingAttributes, termAttributes, sendingAttributes, loginAttributes, senderAttributes)
	Server           = newType("SVR", Channels, "SYSTEM.DEF.SERVER", channelAttributes, callingAttributes, termAttributes, sendingAttributes, loginAttributes, serverAttributes)
	Receiver         = newType("RCVR", Channels, "SYSTEM.DEF.RECEIVER", channelAttributes, termAttributes, receivingAttributes)
	Requester        = newType("RQSTR", Channels, "SYSTEM.DEF.REQUESTER", channelAttributes, callingAttributes, termAttributes, receivingAttributes, loginAttributes, requesterAttributes)
	Listener         = newType("LISTENER", Listeners, "SYSTEM.DEFAULT.LISTENER.TCP", listenerAttributes)
	Namelist         = newType("NAMELIST", Namelists, "SYSTEM.DEFAULT.NAMELIST", namelistAttributes)
	ServerConnection = newType("SVRCONN", Channels, "SYSTEM.DEF.SVRCONN", serverConnectionAttributes)
	Process          = newType("PROCESS", Processes, "SYSTEM.DEFAULT.PROCESS", processAttributes)
	Service          = newType("SERVICE", Services, "SYSTEM.DEFAULT.SERVICE", serviceAttributes)

	Types = []*Type{Manager, LocalQueue, ModelQueue, AliasQueue, RemoteQueue, ClusterReceiver, ClusterSender, Sender, Server, Receiver, Requester, ServerConnection, Listener, Namelist, Process, Service}
)

func newType(keyword string, family Family, template string, groups ...[]Attribute) *Type {
	t := &Type{Keyword: keyword, Family: family, Template: template, byKeyword: map[Keyword]*Attribute{}}
	for _, attribute := range slices.Concat(groups...) {
		t.Attributes = append(t.Attributes, &attribute)
		t.byKeyword[attribute.Keyword] = &attribute
	}
	slices.SortFunc(t.Attributes, func(a, b *Attribute) int { return cmp.Compare(a.Keyword, b.Keyword) })
	return t
}

// TypeNamed returns the type with the given keyword, or nil.
func TypeNamed(keyword string) *Type {
	for _, t := range Types {
		if t.Keyword == keyword {
			return t
		}
	}
	return nil
}

// Types returns the types of the family.
func (f Family) Types() []*Type {
	return slices.DeleteFunc(slices.Clone(Types), func(t *Type) bool { return t.Family != f })
}

// Attribute returns the type's row for keyword, or nil.
func (t *Type) Attribute(keyword Keyword) *Attribute { return t.byKeyword[keyword] }
