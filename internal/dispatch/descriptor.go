package dispatch

import (
	"time"
	"unicode/utf8"

	"google.golang.org/protobuf/proto"

	"github.com/clusq/clusq/internal/descriptor"
	"github.com/clusq/clusq/internal/name"
	"github.com/clusq/clusq/internal/object"
	"github.com/clusq/clusq/internal/reason"
	"github.com/clusq/clusq/internal/spool"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
	"github.com/clusq/clusq/routing"
)

const (
	maxPropertyBytes = 1 << 20
	maxFormatLength  = 8
	maxKeyBytes      = 256
)

// checkDescriptor also pads the ids.
func checkDescriptor(m *clusqv1.Message) error {
	switch {
	case m == nil:
		return reason.Errorf(reason.BadDescriptor, "the put has no message")
	case len(m.ProtoReflect().GetUnknown()) > 0:
		return reason.Errorf(reason.BadDescriptor, "the message has a field that this queue manager does not know; upgrade it")
	case !descriptor.Pad(&m.Id, &m.CorrelationId, &m.GroupId):
		return reason.Errorf(reason.BadDescriptor, "an id is too long; message, correlation and group ids take at most %d bytes", descriptor.IDBytes)
	case utf8.RuneCountInString(m.GetFormat()) > maxFormatLength:
		return reason.Errorf(reason.BadDescriptor, "the format %.20q is too long; use at most %d characters", m.GetFormat(), maxFormatLength)
	case len(m.GetKey()) > maxKeyBytes:
		return reason.Errorf(reason.BadDescriptor, "the key has %d bytes; use at most %d", len(m.GetKey()), maxKeyBytes)
	case len(m.GetGroupId()) == 0 && (m.GetSequence() > 0 || m.GetLastInGroup()):
		return reason.Errorf(reason.BadDescriptor, "the message has a place in a group, but no group id; give it one")
	case m.GetPriority() > spool.MaxPriority:
		return reason.Errorf(reason.BadPriority, "the priority is %d; use 0 to %d", m.GetPriority(), spool.MaxPriority)
	case m.GetLifetimeMillis() < 0:
		return reason.Errorf(reason.BadExpiry, "the expiry is negative; use a positive time, or 0 for none")
	case m.GetReplyToQueue() == "" && m.GetReports() != nil && proto.Size(m.GetReports()) > 0:
		return reason.Errorf(reason.MissingReplyTo, "the message asks for reports, but names no reply-to queue for them")
	}
	for _, replyTo := range []string{m.GetReplyToQueue(), m.GetReplyToQueueManager()} {
		if replyTo == "" {
			continue
		}
		if err := name.Check(replyTo, name.MaxLength); err != nil {
			return reason.Errorf(reason.BadDescriptor, "reply-to: %v", err)
		}
	}
	return checkProperties(m.GetProperties())
}

func checkProperties(properties map[string]*clusqv1.Property) error {
	const overhead = 16
	size := 0
	for key, property := range properties {
		if key == "" || property.GetValue() == nil {
			return reason.Errorf(reason.BadPropertyName, "a property needs a name, and a value of a type that this queue manager knows")
		}
		size += len(key) + proto.Size(property) + overhead
	}
	if size > maxPropertyBytes {
		return reason.Errorf(reason.PropertiesTooBig, "the properties take %d bytes, and at most %d are allowed; move the data into the body", size, maxPropertyBytes)
	}
	return nil
}

// stamp fills in what the queue manager decides.
func (d *Dispatcher) stamp(m *clusqv1.Message, application, user string) {
	if len(m.GetId()) == 0 {
		m.Id = descriptor.NewID()
	}
	if m.GetReplyToQueue() != "" {
		replyTo := d.resolver().ReplyTo(routing.Name{Queue: m.GetReplyToQueue(), Manager: m.GetReplyToQueueManager()})
		m.ReplyToQueue, m.ReplyToQueueManager = replyTo.Queue, replyTo.Manager
	}
	m.PutUnixNanos, m.OriginQueueManager, m.OriginApplication = time.Now().UnixNano(), d.config.Name, application
	m.OriginUser = user
	m.DeadLetter, m.Forward, m.BackoutCount, m.Streamed, m.Unbound = nil, nil, 0, false, false
}

// applyDefaults fills in what the first queue on a message's path decides.
func applyDefaults(m *clusqv1.Message, queue *object.Definition, temporary bool) {
	if m.Priority == nil {
		m.Priority = new(uint32(digit(queue, object.DefaultPriority)))
	}
	if m.Persistent == nil {
		m.Persistent = new(queue.On(object.DefaultPersistent) && !temporary)
	}
}
