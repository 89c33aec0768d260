package object

import (
	"fmt"
	"maps"
	"slices"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/clusq/clusq/internal/reason"
)

// OwnApplication is the origin of the messages that the queue manager itself makes.
const OwnApplication = "queue manager"

// Definition is one object. It is never changed once made, so it can be shared.
type Definition struct {
	Type *Type
	Name string
	// Created and Altered are set by the catalog.
	Created, Altered time.Time
	values           map[Keyword]Value // Only those that differ from the default.
}

// New makes a definition that has the given values, and defaults for the rest.
func New(t *Type, name string, values ...Value) *Definition {
	return (&Definition{Type: t}).With(name, values...)
}

// With returns a copy under the given name, with values replacing its own. It skips
// keywords that the type lacks, which a newer queue manager may advertise.
func (d *Definition) With(name string, values ...Value) *Definition {
	changed := &Definition{Type: d.Type, Name: name, values: map[Keyword]Value{}}
	maps.Copy(changed.values, d.values)
	for _, value := range values {
		switch attribute := d.Type.Attribute(Keyword(value.GetName())); {
		case attribute == nil:
		case proto.Equal(value, attribute.Default):
			delete(changed.values, attribute.Keyword)
		default:
			changed.values[attribute.Keyword] = value
		}
	}
	return changed
}

// Value returns the value of an attribute; nil if the type lacks it.
func (d *Definition) Value(keyword Keyword) Value {
	if value, set := d.values[keyword]; set {
		return value
	}
	if attribute := d.Type.Attribute(keyword); attribute != nil {
		return attribute.Default
	}
	return nil
}

// Text returns the value of a text, name or word attribute.
func (d *Definition) Text(keyword Keyword) string { return d.Value(keyword).GetText() }

// Int returns the value of a numeric attribute.
func (d *Definition) Int(keyword Keyword) int { return int(d.Value(keyword).GetNumber()) }

// List returns the items of a list attribute.
func (d *Definition) List(keyword Keyword) []string { return d.Value(keyword).GetList().GetItems() }

// On reports whether an attribute is ENABLED or YES, or is a flag that is set.
func (d *Definition) On(keyword Keyword) bool {
	value := d.Value(keyword)
	return value.GetFlag() || value.GetText() == "ENABLED" || value.GetText() == "YES"
}

// Values returns every attribute, in alphabetical order.
func (d *Definition) Values() []Value {
	values := make([]Value, len(d.Type.Attributes))
	for i, attribute := range d.Type.Attributes {
		values[i] = d.Value(attribute.Keyword)
	}
	return values
}

// Explicit returns the attributes that differ from their defaults.
func (d *Definition) Explicit() []Value {
	var values []Value
	for _, keyword := range slices.Sorted(maps.Keys(d.values)) {
		values = append(values, d.values[keyword])
	}
	return values
}

// Advertised returns those of Explicit that other queue managers are told.
func (d *Definition) Advertised() []Value {
	return slices.DeleteFunc(d.Explicit(), func(value Value) bool { return !d.Type.Attribute(Keyword(value.GetName())).Advertised })
}

// Guards returns the attributes that ask for protection which clusq cannot give. certified is true under --certs.
func (d *Definition) Guards(certified bool) (keywords []Keyword) {
	for keyword := range d.values {
		if class := d.Type.Attribute(keyword).Class; class == Guards || class == NeedsCertificates && !certified {
			keywords = append(keywords, keyword)
		}
	}
	slices.Sort(keywords)
	return keywords
}

// IsTemplate reports whether d only gives its attributes to new objects.
func (d *Definition) IsTemplate() bool { return d.Name == d.Type.Template }

// IsTransmissionQueue reports whether d, which may be nil, is a local queue with USAGE(XMITQ).
func (d *Definition) IsTransmissionQueue() bool {
	return d != nil && d.Type == LocalQueue && d.Text(Usage) == "XMITQ"
}

// IsManagerAlias reports whether d stands for a queue manager rather than a queue.
func (d *Definition) IsManagerAlias() bool { return d.Type == RemoteQueue && d.Text(RemoteName) == "" }

// CheckTarget fails if d, which may be nil, is an alias of a topic.
func (d *Definition) CheckTarget() error {
	if d == nil || d.Type != AliasQueue || d.Text(TargetType) != "TOPIC" {
		return nil
	}
	return reason.Errorf(reason.WrongAliasTarget, "the alias %s stands for a topic, and %s; give it a queue, with TARGTYPE(QUEUE)", d.Name, NoPublishing)
}

// String is the object as MQSC names it.
func (d *Definition) String() string { return fmt.Sprintf("%s(%s)", d.Type.Keyword, d.Name) }

// Validate checks the rules that tie attributes to each other.
func (d *Definition) Validate() error {
	for _, pair := range [][2]Keyword{{Cluster, ClusterList}, {Repository, RepositoryList}} {
		if d.Text(pair[0]) != "" && d.Text(pair[1]) != "" {
			return reason.Errorf(reason.BadAttributeValue, "%s and %s cannot both be set; blank one, as in %[1]s(' ')", pair[0], pair[1])
		}
	}
	clustered := d.Text(Cluster) != "" || d.Text(ClusterList) != ""
	switch {
	case d.Text(Usage) == "XMITQ" && clustered:
		return reason.Errorf(reason.BadAttributeValue, "a transmission queue cannot be in a cluster; blank CLUSTER and CLUSNL")
	case d.Type == LocalQueue && d.Name == ClusterTransmissionQueue && d.Text(Usage) != "XMITQ":
		return reason.Errorf(reason.BadAttributeValue, "%s must keep USAGE(XMITQ)", d.Name)
	case d.Text(StreamQueue) == d.Name || d.Text(BackoutQueue) == d.Name || d.Text(InitiationQueue) == d.Name:
		return reason.Errorf(reason.BadAttributeValue, "a queue cannot be its own STREAMQ, BOQNAME or INITQ; name another")
	case d.Type == LocalQueue && d.Text(DefinitionType) == TemporaryDynamic && clustered:
		return reason.Errorf(reason.BadAttributeValue, "a temporary dynamic queue cannot be in a cluster; address it by its queue manager's name")
	case d.Type == Subscription && !d.IsTemplate() && d.Text("TOPICSTR") == "" && d.Text("TOPICOBJ") == "":
		return reason.Errorf(reason.BadAttributeValue, "a SUB needs a topic; add TOPICSTR or TOPICOBJ")
	case d.Type == ClusterSender && !d.IsTemplate() && d.Text(ConnectionName) == "":
		return reason.Errorf(reason.BadAttributeValue, "a CLUSSDR needs the address of a full repository; add CONNAME('host(port)')")
	case (d.Type == Sender || d.Type == Requester) && !d.IsTemplate() && d.Text(ConnectionName) == "":
		return reason.Errorf(reason.BadAttributeValue, "a %s needs the address of its partner; add CONNAME('host(port)')", d.Type.Keyword)
	case (d.Type == Sender || d.Type == Server) && !d.IsTemplate() && d.Text(Transmission) == "":
		return reason.Errorf(reason.BadAttributeValue, "a %s needs a transmission queue; add XMITQ(name)", d.Type.Keyword)
	case d.Text(DefaultTransmission) == ClusterTransmissionQueue || d.Type.Family == Channels && d.Text(Transmission) == ClusterTransmissionQueue:
		return reason.Errorf(reason.BadAttributeValue, "%s is for cluster channels alone; name another transmission queue", ClusterTransmissionQueue)
	case d.Text(ClusterChannels) != "" && d.Text(Usage) != "XMITQ":
		return reason.Errorf(reason.BadAttributeValue, "CLCHNAME is for transmission queues; add USAGE(XMITQ), or blank it")
	}
	return nil
}
