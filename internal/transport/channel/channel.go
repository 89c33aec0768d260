// Package channel is the network edge of message channels: it makes and keeps their
// connections, and carries frames between them and the store. One engine serves every channel type.
package channel

import (
	"time"

	"github.com/clusq/clusq/internal/pki"
	"github.com/clusq/clusq/internal/protocol"
	peerv1 "github.com/clusq/clusq/proto/clusq/peer/v1"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

const (
	// handshakeTimeout bounds a connection's start, and finishTimeout its orderly end.
	handshakeTimeout = 5 * time.Second
	finishTimeout    = 5 * time.Second
	tick             = 250 * time.Millisecond
)

// Key names a channel. Partner is empty for a sending channel outside any cluster.
type Key struct{ Partner, Channel string }

// Route is where a sending channel leads now, and its settings.
type Route struct {
	// QMID is the partner of a cluster channel.
	QMID string
	// Queue is the transmission queue of any other.
	Queue string
	// Addresses is empty for a channel that only answers calls.
	Addresses []string
	Terms     *peerv1.Terms
	// A batch closes at this many bytes, if that is not 0.
	BatchBytes                    int
	BatchInterval, BatchHeartbeat time.Duration
	// IdleLimit ends a channel that has had nothing to send; 0 is never.
	IdleLimit                 time.Duration
	ShortRetries, LongRetries protocol.Phase
	// UseDeadLetters is for messages that are too long for the channel.
	UseDeadLetters bool
}

// Partner is the other end of a connection: who it says that it is, and what it has shown.
type Partner struct {
	Channel, Address string
	// QMID is empty in a requester's call.
	Name, QMID string
	Holder     *pki.Holder
	// Calls is true if it has made the connection, and Sends if the messages come from it.
	Calls, Sends bool
}

// PutCheck says why a message that has arrived may not be put. Nil allows all.
type PutCheck func(*peerv1.Envelope, *clusqv1.Message) error

// Outbox is where messages wait to be sent.
type Outbox interface {
	// Begin settles what was in doubt against the receiver's progress, and starts to number messages.
	Begin(key Key, route Route, acceptance *peerv1.Acceptance) (Feed, error)
}

// Load is what a sending end has to say next.
type Load struct {
	Batches []*peerv1.Batch
	// Heartbeat asks for a report before more is numbered.
	Heartbeat bool
	// Done is true once all that was numbered before Quiesce has been given out.
	Done bool
}

// Feed is the sending end of one connection. After Close its methods do nothing.
type Feed interface {
	// Ready fires when Next may have something.
	Ready() <-chan struct{}
	Next() Load
	// Confirm deletes what the receiver has committed, and counts it. A final report frees the rest.
	Confirm(progress *peerv1.Progress) (batches, messages int, err error)
	// Quiesce has it number no more.
	Quiesce()
	// Close leaves in doubt what was sent and is not confirmed.
	Close()
}

// Inbox is where arriving messages are committed.
type Inbox interface {
	// Consider returns the terms on which an offer would be accepted.
	Consider(offer *peerv1.Offer) (*peerv1.Terms, error)
	// Admit starts a connection, after which no earlier one of the same sequence can commit.
	Admit(offer *peerv1.Offer, terms *peerv1.Terms) (Intake, error)
}

// Intake is the receiving end of one connection. After Close its methods do nothing.
type Intake interface {
	// Restrict has it dead-letter the messages that fail the check. It comes before any Take.
	Restrict(check PutCheck)
	// Take commits batches, and does not wait for the disk.
	Take(batches []*peerv1.Batch) error
	// News fires when Progress may have changed.
	News() <-chan struct{}
	// Progress reports only what is committed.
	Progress() (*peerv1.Progress, error)
	// Fence has it take nothing more, so that a final report follows.
	Fence()
	Close()
}

// Event is a connection's start or end, at either of its ends.
type Event struct {
	Key
	Running bool
	// Failure is why it has ended, unless that was in order.
	Failure string
}
