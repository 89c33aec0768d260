package queue

import (
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/clusq/clusq/internal/descriptor"
	"github.com/clusq/clusq/internal/name"
	"github.com/clusq/clusq/internal/object"
	"github.com/clusq/clusq/internal/reason"
	"github.com/clusq/clusq/internal/spool"
	"github.com/clusq/clusq/internal/store"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
	"github.com/clusq/clusq/routing"
)

// IBM MQ's feedback codes.
const (
	feedbackExpiry   = 258
	feedbackArrival  = 259
	feedbackDelivery = 260
)

// post stores a message of the queue manager's own in this transaction: on its queue
// if that is here and takes it, and otherwise on the forwarding queue, since routing may have to wait.
func (s *Set) post(tx *store.Tx, m *clusqv1.Message, to *clusqv1.Forward) {
	q := s.queues[to.GetQueue()]
	if manager := to.GetQueueManager(); manager != "" && manager != s.catalog.Manager().Name {
		q = nil
	}
	if q == nil || q.admitOwn(len(m.GetBody()), m.GetPersistent()) != nil {
		if to.GetBestEffort() && (q != nil || s.queues[object.ForwardingQueue].isFull()) {
			return
		}
		q, m.Forward = s.queues[object.ForwardingQueue], to
	}
	q.Keep(tx, m.GetPriority(), m.GetPersistent(), Encode(m))
}

func (q *Queue) stream(tx *store.Tx, message []byte) {
	if m := Decode(q.set.store, message); !m.GetStreamed() {
		m.Streamed, m.Reports = true, nil
		q.set.post(tx, m, &clusqv1.Forward{Queue: q.streamTo, BestEffort: q.definition.Text(object.StreamQuality) != "MUSTDUP"})
	}
}

// isDestination is false of the queues on which messages only rest on their way.
func (q *Queue) isDestination() bool {
	name := q.definition.Name
	return name != object.ForwardingQueue && name != q.set.catalog.Manager().Text(object.DeadLetterQueue)
}

func (s *Set) newMessage(format string, body []byte) *clusqv1.Message {
	return &clusqv1.Message{
		Id: descriptor.NewID(), Format: format, Body: body, Priority: new(uint32), Persistent: new(bool),
		PutUnixNanos: time.Now().UnixNano(), OriginQueueManager: s.catalog.Manager().Name, OriginApplication: object.OwnApplication,
	}
}

func (s *Set) report(tx *store.Tx, about *clusqv1.Message, data clusqv1.ReportData, feedback uint32) {
	const startBytes = 100
	body := about.GetBody()
	switch data {
	case clusqv1.ReportData_REPORT_DATA_UNSPECIFIED:
		return
	case clusqv1.ReportData_REPORT_DATA_NONE:
		body = nil
	case clusqv1.ReportData_REPORT_DATA_START:
		body = body[:min(len(body), startBytes)]
	}
	m := s.newMessage(about.GetFormat(), body)
	m.Feedback, m.CorrelationId, m.Priority, m.Persistent = feedback, about.GetId(), about.Priority, about.Persistent
	if m.Properties = about.GetProperties(); data != clusqv1.ReportData_REPORT_DATA_ALL {
		m.Properties = descriptor.TraceContext(about)
	}
	if about.GetReports().GetPassCorrelationId() {
		m.CorrelationId = about.GetCorrelationId()
	}
	s.post(tx, m, &clusqv1.Forward{Queue: about.GetReplyToQueue(), QueueManager: about.GetReplyToQueueManager()})
}

// ReportExpiry sends the report on an encoded message, if it asks for one.
func (s *Set) ReportExpiry(tx *store.Tx, message []byte) {
	if descriptor.Read(message).WantsReports {
		m := Decode(s.store, message)
		s.report(tx, m, m.GetReports().GetExpiry(), feedbackExpiry)
	}
}

// Reject disposes of an encoded message that a channel cannot deliver: it goes back to its sender if it
// asks for that, or else to the dead-letter queue. If Reject fails the caller must keep the message.
func (s *Set) Reject(tx *store.Tx, message []byte, to routing.Name, cause error, useDeadLetters bool) error {
	m, code := Decode(s.store, message), reason.Of(cause)
	discard := m.GetReports().GetDiscard()
	q, unusable := s.deadLetterQueueFor(m, useDeadLetters)
	if !discard && unusable != nil {
		return reason.Errorf(code, "%v; it cannot be dead-lettered: %v", cause, unusable)
	}
	s.report(tx, m, m.GetReports().GetException(), uint32(code))
	if !discard {
		m.DeadLetter = &clusqv1.DeadLetter{Reason: code, Queue: to.Queue, QueueManager: to.Manager, UnixNanos: time.Now().UnixNano()}
		q.Keep(tx, m.GetPriority(), m.GetPersistent(), Encode(m))
		s.deadLetter.Set(s.log, fmt.Sprintf("messages for %v go to the dead-letter queue, with reason %d; see clusq dlq", to, code))
	}
	return nil
}

func (s *Set) deadLetterQueueFor(m *clusqv1.Message, allowed bool) (*Queue, error) {
	switch queueName := s.catalog.Manager().Text(object.DeadLetterQueue); {
	case !allowed:
		return nil, errors.New("its channel has USEDLQ(NO)")
	case s.queues[queueName] == nil:
		return nil, fmt.Errorf("DEADQ(%s) names no local queue; set it with ALTER QMGR", name.Quote(queueName))
	default:
		return s.queues[queueName], s.queues[queueName].admitOwn(len(m.GetBody()), m.GetPersistent())
	}
}

// Expire removes a taken entry of a local queue.
func (s *Set) Expire(tx *store.Tx, entry *spool.Entry) {
	if q := s.queues[entry.List().Purpose().GetQueue()]; q != nil {
		q.traffic.Expired++
		q.changed()
	}
	entry.Remove(tx)
}

// Announce puts an event, as JSON, on a local queue. One that does not fit is logged and dropped.
// The caller holds the store's lock.
func Announce[Event any](s *Set, tx *store.Tx, queueName, format string, event Event) bool {
	body, err := json.Marshal(event)
	q := s.queues[queueName]
	if err == nil && q == nil {
		err = fmt.Errorf("there is no local queue %s", queueName)
	} else if err == nil {
		err = q.admitOwn(len(body), false)
	}
	if err != nil {
		s.undelivered.Set(s.log, "events or trigger messages are dropped: "+err.Error())
		return false
	}
	q.Keep(tx, 0, false, Encode(s.newMessage(format, body)))
	return true
}
