package client

import (
	"bytes"
	"crypto/rand"
	"encoding/hex"
	"time"
	"unicode/utf8"

	"google.golang.org/protobuf/proto"

	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

// ID identifies a message, a correlation or a group. The zero value is none.
type ID [24]byte

// NewID returns a random id.
func NewID() (id ID) {
	_, _ = rand.Read(id[:]) // It never fails.
	return id
}

// ParseID reads 48 hexadecimal digits, or else takes up to 24 bytes of text as they are.
func ParseID(text string) (id ID, err error) {
	raw := []byte(text)
	if decoded, err := hex.DecodeString(text); err == nil && len(decoded) == len(id) {
		raw = decoded
	}
	if len(raw) > len(id) {
		return id, errorf(clusqv1.Reason_REASON_MD_ERROR, "the id %.60q is too long; use 48 hexadecimal digits, or at most 24 bytes of text", text)
	}
	copy(id[:], raw)
	return id, nil
}

// String returns 48 hexadecimal digits.
func (id ID) String() string { return hex.EncodeToString(id[:]) }

// MarshalText writes what String does.
func (id ID) MarshalText() ([]byte, error) { return hex.AppendEncode(nil, id[:]), nil }

// UnmarshalText reads what ParseID does.
func (id *ID) UnmarshalText(text []byte) error {
	parsed, err := ParseID(string(text))
	if err == nil {
		*id = parsed
	}
	return err
}

func (id ID) wire() []byte {
	if id == (ID{}) {
		return nil
	}
	return bytes.Clone(id[:]) // A slice of id itself would be allocated for the zero value too.
}

func idOf(raw []byte) (id ID) {
	copy(id[:], raw)
	return id
}

// Persistence says whether a message survives a restart of a queue manager that holds it.
type Persistence int

// A message that has been got is never PersistenceOfQueue.
const (
	PersistenceOfQueue Persistence = iota // The queue's DEFPSIST.
	Persistent
	NonPersistent
)

// ReportData says how much of a message's body a report on it carries.
type ReportData int

// The zero value asks for no report.
const (
	WithoutData = ReportData(clusqv1.ReportData_REPORT_DATA_NONE)
	WithStart   = ReportData(clusqv1.ReportData_REPORT_DATA_START) // The first 100 bytes.
	WithAllData = ReportData(clusqv1.ReportData_REPORT_DATA_ALL)
)

// Reports says which reports go to a message's reply-to queue. A report's CorrelationID is the message's ID.
type Reports struct {
	// Arrival is sent when it reaches its queue, Delivery when a get of it commits,
	// Expiry when it is discarded, and Exception when it is dead-lettered.
	Arrival, Delivery, Expiry, Exception ReportData
	// PassCorrelationID gives reports the message's CorrelationID instead.
	PassCorrelationID bool
	// Discard keeps a message that cannot be delivered off the dead-letter queue. With
	// an Exception report WithAllData, that returns it to its sender.
	Discard bool
}

// Feedback says what a report reports: one of these, or the Reason of an exception.
type Feedback int32

// IBM MQ's feedback codes. It is 0 on a message that is no report.
const (
	Expired   Feedback = 258
	Arrived   Feedback = 259
	Delivered Feedback = 260
)

// Message is a body with its descriptor.
type Message struct {
	Body []byte
	// ID is made by the queue manager if a put leaves it zero.
	ID, CorrelationID, GroupID ID
	// Priority is 0 to 9, as in new(5). Nil on a put is the queue's DEFPRTY.
	Priority    *int
	Persistence Persistence
	// Lifetime is counted from the put; 0 is for ever.
	Lifetime time.Duration
	// ReplyToManager, if a put leaves it empty, becomes the queue manager that takes the put.
	ReplyToQueue, ReplyToManager string
	Properties                   map[string]Property
	// Format says what the body is, such as MQSTR, in at most 8 characters.
	Format string
	// Sequence is the message's place in its group, from 1.
	Sequence    uint32
	LastInGroup bool
	Reports     Reports
	Feedback    Feedback
	// Key, of at most 256 bytes, sends all messages that share it to the same instance of a cluster queue.
	Key string

	// The queue manager sets the rest, whatever a put says.

	PutTime                          time.Time
	OriginManager, OriginApplication string
	// OriginUser is empty if the queue manager that took the put has no certificates.
	OriginUser string
	// BackoutCount is how often a get of it has been backed out.
	BackoutCount int
	// DeadLetter is set on a message that could not be delivered.
	DeadLetter *DeadLetter
}

// DeadLetter says why a message is on the dead-letter queue, and where it was going.
type DeadLetter struct {
	Reason         Reason
	Queue, Manager string
	Time           time.Time
}

// sizeOf is near enough for bounding memory and frames.
func sizeOf(m *clusqv1.Message) int {
	const descriptor = 128
	if m == nil {
		return 0
	}
	if len(m.GetProperties()) > 0 {
		return proto.Size(m)
	}
	return len(m.GetBody()) + descriptor
}

// checkText keeps a string that protobuf would refuse from breaking the whole connection.
func checkText(reason clusqv1.Reason, texts ...string) error {
	for _, text := range texts {
		if !utf8.ValidString(text) {
			return errorf(reason, "%.60q is not valid UTF-8; names and properties must be", text)
		}
	}
	return nil
}

func (m *Message) wire() (*clusqv1.Message, error) {
	const maxPriority = 9
	w := &clusqv1.Message{
		Body: m.Body, Id: m.ID.wire(), CorrelationId: m.CorrelationID.wire(), GroupId: m.GroupID.wire(),
		LifetimeMillis: m.Lifetime.Milliseconds(), ReplyToQueue: m.ReplyToQueue, ReplyToQueueManager: m.ReplyToManager,
		Format: m.Format, Sequence: m.Sequence, LastInGroup: m.LastInGroup, Feedback: uint32(m.Feedback), Key: m.Key,
	}
	if r := m.Reports; r != (Reports{}) {
		w.Reports = &clusqv1.Reports{
			Arrival: clusqv1.ReportData(r.Arrival), Delivery: clusqv1.ReportData(r.Delivery), Expiry: clusqv1.ReportData(r.Expiry),
			Exception: clusqv1.ReportData(r.Exception), PassCorrelationId: r.PassCorrelationID, Discard: r.Discard,
		}
	}
	if m.Lifetime != 0 && w.GetLifetimeMillis() == 0 { // Rounding must not make it immortal.
		w.LifetimeMillis = int64(m.Lifetime / m.Lifetime.Abs())
	}
	if m.Priority != nil {
		if *m.Priority < 0 || *m.Priority > maxPriority {
			return nil, errorf(clusqv1.Reason_REASON_PRIORITY_ERROR, "the priority is %d; use 0 to %d", *m.Priority, maxPriority)
		}
		w.Priority = new(uint32(*m.Priority))
	}
	if m.Persistence != PersistenceOfQueue {
		w.Persistent = new(m.Persistence != NonPersistent)
	}
	if len(m.Properties) > 0 {
		w.Properties = map[string]*clusqv1.Property{}
	}
	for key, property := range m.Properties {
		if err := checkText(clusqv1.Reason_REASON_MD_ERROR, key, property.wire().GetText()); err != nil {
			return nil, err
		}
		w.Properties[key] = property.wire()
	}
	if len(m.Body) > MaxBodyBytes || sizeOf(w)+len(m.ReplyToQueue)+len(m.ReplyToManager)+len(m.Format)+len(m.Key) > maxFrameBytes-frameBytes {
		return nil, errorf(clusqv1.Reason_REASON_MSG_TOO_BIG_FOR_Q_MGR, "the message is too big: no queue manager takes a body over %d bytes; send less", MaxBodyBytes)
	}
	return w, checkText(clusqv1.Reason_REASON_MD_ERROR, m.ReplyToQueue, m.ReplyToManager, m.Format, m.Key)
}

func messageOf(w *clusqv1.Message) Message {
	m := Message{
		Body: w.GetBody(), ID: idOf(w.GetId()), CorrelationID: idOf(w.GetCorrelationId()), GroupID: idOf(w.GetGroupId()),
		Priority: new(int(w.GetPriority())), Persistence: NonPersistent, Lifetime: time.Duration(w.GetLifetimeMillis()) * time.Millisecond,
		ReplyToQueue: w.GetReplyToQueue(), ReplyToManager: w.GetReplyToQueueManager(),
		PutTime: time.Unix(0, w.GetPutUnixNanos()), OriginManager: w.GetOriginQueueManager(), OriginApplication: w.GetOriginApplication(), OriginUser: w.GetOriginUser(),
		Format: w.GetFormat(), Sequence: w.GetSequence(), LastInGroup: w.GetLastInGroup(), Feedback: Feedback(w.GetFeedback()), BackoutCount: int(w.GetBackoutCount()), Key: w.GetKey(),
	}
	r := w.GetReports()
	m.Reports = Reports{ReportData(r.GetArrival()), ReportData(r.GetDelivery()), ReportData(r.GetExpiry()), ReportData(r.GetException()), r.GetPassCorrelationId(), r.GetDiscard()}
	if w.GetPersistent() {
		m.Persistence = Persistent
	}
	if len(w.GetProperties()) > 0 {
		m.Properties = map[string]Property{}
	}
	for key, property := range w.GetProperties() {
		m.Properties[key] = propertyOf(property)
	}
	if dead := w.GetDeadLetter(); dead != nil {
		m.DeadLetter = &DeadLetter{Reason(dead.GetReason()), dead.GetQueue(), dead.GetQueueManager(), time.Unix(0, dead.GetUnixNanos())}
	}
	return m
}
