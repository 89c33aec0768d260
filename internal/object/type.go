package object

import (
	"cmp"
	"errors"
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
	// ClientChannels are apart, since one usually has the name of its SVRCONN.
	ClientChannels Family = "client channel"
	AuthInfos      Family = "authentication object"
	Policies       Family = "policy"
	Topics         Family = "topic"
	Subscriptions  Family = "subscription"
	CommInfos      Family = "communication object"
)

// CheckName applies the family's rules for names.
func (f Family) CheckName(objectName string) error {
	switch {
	case f == Channels || f == ClientChannels:
		return name.Check(objectName, name.MaxChannelLength)
	case f != Subscriptions:
		return name.Check(objectName, name.MaxLength)
	case objectName == "":
		return errors.New("the name is empty")
	}
	return new(text("", 256)).checkText(objectName)
}

// Type is a type of object.
type Type struct {
	// Keyword is the type's name in MQSC; for a channel its CHLTYPE, and for an AUTHINFO its AUTHTYPE.
	Keyword string
	Family  Family
	// Template names the object from which new ones take their attributes.
	Template string
	// Class is Acts, unless the whole type does nothing. Then Why says so.
	Class Class
	Why   string
	// Attributes is in alphabetical order.
	Attributes []*Attribute
	byKeyword  map[Keyword]*Attribute
}

// Why some types do nothing.
const (
	NoPublishing = "clusq has no publish/subscribe"
	noRevocation = "clusq asks no server whether a certificate is revoked, so while SSLCRLNL is set no channel that has an SSLCIPH runs"
)

// The types.
var (
	Manager         = newType("QMGR", Managers, "", managerAttributes, managerSecurityAttributes)
	LocalQueue      = newType("QLOCAL", Queues, "SYSTEM.DEFAULT.LOCAL.QUEUE", queueAttributes, clusterQueueAttributes, storageAttributes, localQueueAttributes)
	ModelQueue      = newType("QMODEL", Queues, "SYSTEM.DEFAULT.MODEL.QUEUE", queueAttributes, storageAttributes, modelQueueAttributes)
	AliasQueue      = newType("QALIAS", Queues, "SYSTEM.DEFAULT.ALIAS.QUEUE", queueAttributes, clusterQueueAttributes, aliasQueueAttributes)
	RemoteQueue     = newType("QREMOTE", Queues, "SYSTEM.DEFAULT.REMOTE.QUEUE", queueAttributes, clusterQueueAttributes, remoteQueueAttributes)
	ClusterReceiver = newType("CLUSRCVR", Channels, "SYSTEM.DEF.CLUSRCVR", channelAttributes, callingAttributes("THREAD"), clusterChannelAttributes, receivingAttributes, clusterReceiverAttributes,
		advertise(termAttributes, sendingAttributes, channelWorkloadAttributes))
	ClusterSender = newType("CLUSSDR", Channels, "SYSTEM.DEF.CLUSSDR", channelAttributes, callingAttributes("THREAD"), clusterChannelAttributes, loginAttributes, clusterSenderAttributes,
		onlyStore(termAttributes, sendingAttributes, channelWorkloadAttributes))
	Sender           = newType("SDR", Channels, "SYSTEM.DEF.SENDER", channelAttributes, callingAttributes("PROCESS"), termAttributes, sendingAttributes, loginAttributes, senderAttributes)
	Server           = newType("SVR", Channels, "SYSTEM.DEF.SERVER", channelAttributes, callingAttributes("PROCESS"), termAttributes, sendingAttributes, loginAttributes, serverAttributes)
	Receiver         = newType("RCVR", Channels, "SYSTEM.DEF.RECEIVER", channelAttributes, termAttributes, receivingAttributes)
	Requester        = newType("RQSTR", Channels, "SYSTEM.DEF.REQUESTER", channelAttributes, callingAttributes("PROCESS"), termAttributes, receivingAttributes, loginAttributes, requesterAttributes)
	Listener         = newType("LISTENER", Listeners, "SYSTEM.DEFAULT.LISTENER.TCP", listenerAttributes)
	Namelist         = newType("NAMELIST", Namelists, "SYSTEM.DEFAULT.NAMELIST", namelistAttributes)
	ServerConnection = newType("SVRCONN", Channels, "SYSTEM.DEF.SVRCONN", serverConnectionAttributes, channelSecurityAttributes)
	Process          = newType("PROCESS", Processes, "SYSTEM.DEFAULT.PROCESS", processAttributes)
	Service          = newType("SERVICE", Services, "SYSTEM.DEFAULT.SERVICE", serviceAttributes)

	PasswordCheck  = newType("IDPWOS", AuthInfos, "SYSTEM.DEFAULT.AUTHINFO.IDPWOS", passwordAttributes)
	DirectoryCheck = newType("IDPWLDAP", AuthInfos, "SYSTEM.DEFAULT.AUTHINFO.IDPWLDAP", directoryPasswordAttributes).inert(Guards, "clusq asks no LDAP server, so while CONNAUTH names it no application can open a queue")
	RevocationList = newType("CRLLDAP", AuthInfos, "SYSTEM.DEFAULT.AUTHINFO.CRLLDAP", directoryAttributes).inert(Guards, noRevocation)
	Responder      = newType("OCSP", AuthInfos, "SYSTEM.DEFAULT.AUTHINFO.OCSP", responderAttributes).inert(Guards, noRevocation)
	Policy         = newType("POLICY", Policies, "", policyAttributes)

	ClientConnection = newType("CLNTCONN", ClientChannels, "SYSTEM.DEF.CLNTCONN", clientConnectionAttributes).inert(Stored, "clients read a JSON connection table, which is not made from definitions")
	AMQP             = newType("AMQP", Channels, "SYSTEM.DEF.AMQP", amqpAttributes).inert(Stored, "clusq does not speak AMQP")
	MQTT             = newType("MQTT", Channels, "", mqttAttributes).inert(Stored, "clusq does not speak MQTT")
	Topic            = newType("TOPIC", Topics, "SYSTEM.DEFAULT.TOPIC", topicAttributes).inert(Stored, NoPublishing)
	Subscription     = newType("SUB", Subscriptions, "SYSTEM.DEFAULT.SUB", subscriptionAttributes).inert(Stored, NoPublishing)
	Multicast        = newType("COMMINFO", CommInfos, "SYSTEM.DEFAULT.COMMINFO.MULTICAST", multicastAttributes).inert(Stored, NoPublishing)

	// Types is in the order of a dump, in which an object comes after those that it names.
	Types = []*Type{
		Namelist, Process, PasswordCheck, DirectoryCheck, RevocationList, Responder, Policy, Manager,
		ClusterReceiver, ClusterSender, LocalQueue, ModelQueue, AliasQueue, RemoteQueue, Sender, Server, Receiver, Requester, ServerConnection,
		ClientConnection, AMQP, MQTT, Listener, Service, Multicast, Topic, Subscription,
	}
)

func newType(keyword string, family Family, template string, groups ...[]Attribute) *Type {
	t := &Type{Keyword: keyword, Family: family, Template: template, Class: Acts, byKeyword: map[Keyword]*Attribute{}}
	for _, attribute := range slices.Concat(groups...) {
		t.Attributes = append(t.Attributes, &attribute)
		t.byKeyword[attribute.Keyword] = &attribute
	}
	slices.SortFunc(t.Attributes, func(a, b *Attribute) int { return cmp.Compare(a.Keyword, b.Keyword) })
	return t
}

func (t *Type) inert(class Class, why string) *Type {
	t.Class, t.Why = class, why
	return t
}

// Subject is the word that follows DEFINE. Selector is the keyword that then names the type, if one is needed.
func (t *Type) Subject() (subject string, selector Keyword) {
	switch t.Family {
	case Channels, ClientChannels:
		return "CHANNEL", "CHLTYPE"
	case AuthInfos:
		return "AUTHINFO", "AUTHTYPE"
	default:
		return t.Keyword, ""
	}
}

// TypesOf returns the types that have the given Subject.
func TypesOf(subject string) []*Type {
	return slices.DeleteFunc(slices.Clone(Types), func(t *Type) bool {
		own, _ := t.Subject()
		return own != subject
	})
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
