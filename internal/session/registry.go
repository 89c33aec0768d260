package session

import (
	"cmp"
	"crypto/rand"
	"fmt"
	"maps"
	"net"
	"slices"
	"time"

	"github.com/clusq/clusq/internal/access"
	"github.com/clusq/clusq/internal/object"
	"github.com/clusq/clusq/internal/pki"
	"github.com/clusq/clusq/internal/reason"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

const (
	maxConnections       = 20_000
	maxApplicationLength = 28
)

// Identity is who is at the other end of a connection.
type Identity struct {
	// ID is 16 hexadecimal digits.
	ID, Application, Channel, Address string
	Since                             time.Time
	User                              string
	Holder                            *pki.Holder

	user *access.Principal
}

func (i *Identity) host() string {
	host, _, _ := net.SplitHostPort(i.Address)
	return host
}

// greet ends any earlier session of the same client before it says what became of that one's calls.
func (c *connection) greet(hello *clusqv1.Hello, answer *clusqv1.Answer) error {
	s := c.service
	id := make([]byte, 8)
	_, _ = rand.Read(id) // It never fails.
	// The queue manager's own messages bear its name, which a trigger monitor relies on.
	application := fmt.Sprintf("%.*s", maxApplicationLength, hello.GetApplication())
	if application == object.OwnApplication {
		application += " client"
	}
	user, claim := access.In(c.ctx), access.ClaimIn(c.ctx)
	if channel := hello.GetChannel(); channel != "" && channel != claim.Channel {
		var err error
		claim.Channel = channel
		if user, err = s.Guard.Admit(c.ctx, claim); err != nil {
			return err
		}
	}
	c.identity = &Identity{ID: fmt.Sprintf("%X", id), Application: application, Channel: user.Channel, Address: claim.Address, Since: time.Now(), User: user.User, Holder: claim.Holder, user: user}
	if length := len(hello.GetClientId()); length != 0 && length != clientIDBytes {
		return reason.Errorf(reason.BadOptions, "a client id has %d bytes, not %d", clientIDBytes, length)
	}
	c.clientID = string(hello.GetClientId())
	for {
		earlier, err := s.register(c)
		if err != nil {
			return err
		}
		if earlier == nil {
			break
		}
		// Not ConnectionStopped: ours may be a late Hello that the client has given up, and then it must connect again.
		earlier.end(reason.Errorf(reason.ConnectionBroken, "a later session of the same client has replaced this one"))
		<-earlier.closed
	}
	welcome := &clusqv1.Welcome{Protocol: min(protocol, hello.GetProtocol()), QueueManager: s.catalog.Manager().Name, StoreId: s.journals.storeID}
	if c.clientID != "" {
		c.journal, welcome.Kept = s.journals.open(hello.GetClientId())
	}
	answer.Result = &clusqv1.Answer_Welcome{Welcome: welcome}
	return nil
}

// register returns the connection that must end first, if there is one.
func (s *Service) register(c *connection) (earlier *connection, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if earlier = s.byClient[c.clientID]; earlier != nil {
		return earlier, nil
	}
	if len(s.connections) >= maxConnections {
		return nil, reason.Errorf(reason.ChannelNotAvailable, "the queue manager has %d connections, the most allowed; close some", maxConnections)
	}
	if err := s.checkChannel(c.identity); err != nil {
		return nil, err
	}
	if s.connections[c] = struct{}{}; c.clientID != "" {
		s.byClient[c.clientID] = c
	}
	return nil, nil
}

func (s *Service) checkChannel(newcomer *Identity) error {
	d := s.catalog.Get(object.Channels, newcomer.Channel)
	if d == nil {
		return nil
	}
	if s.Guard.Stopped(d.Name) { // Since it was admitted.
		return reason.Errorf(reason.ChannelNotAvailable, "channel %s is stopped; run START CHANNEL", d.Name)
	}
	all, fromHost, host := 0, 0, newcomer.host()
	for c := range s.connections {
		if c.identity.Channel == d.Name {
			if all++; c.identity.host() == host {
				fromHost++
			}
		}
	}
	for keyword, count := range map[object.Keyword]int{object.MaxInstances: all, object.MaxInstancesPerClient: fromHost} {
		if count >= d.Int(keyword) {
			return reason.Errorf(reason.ChannelNotAvailable, "channel %s has %d connections, which is its %s; close one, or raise that", d.Name, count, keyword)
		}
	}
	return nil
}

func (s *Service) unregister(c *connection) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if delete(s.connections, c); s.byClient[c.clientID] == c {
		delete(s.byClient, c.clientID)
	}
}

func (s *Service) checkLength(user *access.Principal, m *clusqv1.Message) error {
	if user == nil || user.Channel == "" {
		return nil
	}
	if d := s.catalog.Get(object.Channels, user.Channel); d != nil && d.Int(object.MaxMessageLength) > 0 && len(m.GetBody()) > d.Int(object.MaxMessageLength) {
		return reason.Errorf(reason.TooBigForChannel, "the message has %d bytes and channel %s takes at most %d; send less, or raise its MAXMSGL", len(m.GetBody()), d.Name, d.Int(object.MaxMessageLength))
	}
	return nil
}

// Connection is a client as an administrator sees it.
type Connection struct {
	Identity
	Uncommitted int
	Handles     []Handle
}

// Handle is one of its open queues.
type Handle struct {
	Queue     string
	Options   *clusqv1.Open
	Exclusive bool
}

func (s *Service) all() []*connection {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Collect(maps.Keys(s.connections))
}

// Connections describes each, oldest first.
func (s *Service) Connections() (all []Connection) {
	for _, c := range s.all() {
		c.mu.Lock()
		handles := slices.SortedFunc(maps.Values(c.handles), func(a, b *handle) int { return cmp.Compare(a.options.GetHandle(), b.options.GetHandle()) })
		c.mu.Unlock()
		described := Connection{Identity: *c.identity, Uncommitted: c.work.Held()}
		for _, h := range handles {
			described.Handles = append(described.Handles, Handle{cmp.Or(h.base, h.queue), h.options, h.reader != nil && h.reader.Exclusive()})
		}
		all = append(all, described)
	}
	slices.SortFunc(all, func(a, b Connection) int { return a.Since.Compare(b.Since) })
	return all
}

// Stop ends the connections that match, backs out their work, and counts them. Their clients do not reconnect.
func (s *Service) Stop(matches func(Identity) bool) (count int) {
	stopping := slices.DeleteFunc(s.all(), func(c *connection) bool { return !matches(*c.identity) })
	for _, c := range stopping {
		c.end(reason.Errorf(reason.ConnectionStopped, "an administrator of %s has stopped this connection", s.catalog.Manager().Name))
	}
	for _, c := range stopping {
		<-c.closed
	}
	return len(stopping)
}
