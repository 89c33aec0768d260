// Package client connects applications and tools to a clusq queue manager.
//
// A [Conn], and the handles and units of work that come from it, are safe for concurrent use. Plain values,
// such as a [Message], its Properties and [Attributes], are not: do not change one while another goroutine uses it.
package client

import (
	"cmp"
	"context"
	"crypto/rand"
	"crypto/tls"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

const (
	defaultReconnect = time.Minute
	// maxReconnect is well within the day for which a queue manager keeps the outcomes of calls.
	maxReconnect = 12 * time.Hour
	// attemptTimeout bounds each address of several, so that one that is frozen does not hide the next.
	attemptTimeout = 5 * time.Second
	closeTimeout   = time.Second
)

// NoReconnect is the Dialer.Reconnect that ends a connection when it first breaks.
const NoReconnect time.Duration = -1

// Dialer says how to connect. The zero value suits most uses.
type Dialer struct {
	// Manager is the name that the queue manager must have. In a connection table it chooses
	// the entries; with an asterisk before it, whichever of them answers will do.
	Manager string
	// Table is a JSON connection table, as a path or a file: URL. The default is $MQCCDTURL.
	Table string
	// Channel is the SVRCONN whose limits and rules apply to a plain address; by default SYSTEM.DEF.SVRCONN.
	Channel string
	// Certs is a folder with ca.crt and, unless a password is enough, client.crt and client.key. It is read for each connection.
	Certs string
	// TLS is for certificates that are not in such a folder. With neither, the connection is plain.
	TLS *tls.Config
	// User and Password are sent only over TLS.
	User, Password string
	// Application shows in DISPLAY CONN and on each message. The default is the program's name.
	Application string
	// Reconnect is how long to try to mend a connection that breaks: a minute by default, and at most 12 hours.
	Reconnect time.Duration
}

// Conn is a connection to a queue manager.
//
// When it breaks, calls wait while it is made again, to the same queue manager or another of
// its list. Queues are opened again with their bindings, puts and commits that were on their
// way take effect exactly once, and units of work that had begun fail with ErrBackedOut.
type Conn struct {
	endpoints   []endpoint
	proof       proof
	application string
	clientID    []byte // Nil if it does not reconnect.
	patience    time.Duration
	calls       *pipeline
	link        atomic.Pointer[link] // The last that was made.
	lastNumber  atomic.Uint64        // Of handles and units.
	requests    chan struct{}        // One for each Request under way.

	closing context.Context
	close   context.CancelFunc
	done    chan struct{}
}

// Dial is Dialer.Dial with the default options.
func Dial(ctx context.Context, target string) (*Conn, error) { return Dialer{}.Dial(ctx, target) }

// Dial connects to the first queue manager that answers. ctx bounds only the connecting.
//
// target is HOST:PORT, a list of them with commas, or CHANNEL/TCP/host(port),host(port). If it is
// empty, $MQSERVER is used, or else the connection table, or else 127.0.0.1:1414.
func (d Dialer) Dial(ctx context.Context, target string) (*Conn, error) {
	endpoints, err := d.endpoints(target)
	if err != nil {
		return nil, err
	}
	c := &Conn{
		requests:  make(chan struct{}, maxRequests),
		proof:     proof{d.Certs, d.TLS, d.User, d.Password},
		endpoints: endpoints, application: strings.ToValidUTF8(cmp.Or(d.Application, filepath.Base(os.Args[0])), "?"),
		patience: min(cmp.Or(d.Reconnect, defaultReconnect), maxReconnect), calls: newPipeline(), done: make(chan struct{}),
	}
	if c.patience > 0 {
		c.clientID = make([]byte, 16)
		_, _ = rand.Read(c.clientID) // It never fails.
	}
	l, err := c.connectToAny(ctx, endpoints, func(*link) bool { return true })
	if err != nil {
		return nil, err
	}
	c.link.Store(l)
	c.closing, c.close = context.WithCancel(context.WithoutCancel(ctx))
	go c.run(l)
	return c, nil
}

func (c *Conn) connectToAny(ctx context.Context, endpoints []endpoint, acceptable func(*link) bool) (*link, error) {
	errs := []error{nil}
	for _, to := range endpoints {
		attempt, cancel := context.WithCancel(ctx)
		if len(endpoints) > 1 {
			defer time.AfterFunc(attemptTimeout, cancel).Stop()
		}
		l, err := connect(attempt, to, c.proof, &clusqv1.Hello{Protocol: protocol, Channel: to.channel, Application: c.application, ClientId: c.clientID})
		if cancel(); err == nil && acceptable(l) {
			return l, nil
		} else if err == nil {
			l.close()
			err = errorf(clusqv1.Reason_REASON_Q_MGR_NOT_AVAILABLE, "only another queue manager answers, at %s", to.address)
		}
		errs = append(errs, err)
	}
	return nil, errors.Join(errs...)
}

func (c *Conn) run(l *link) {
	defer close(c.done)
	for {
		cause := c.serve(l)
		if c.closing.Err() != nil || c.clientID == nil || errors.Is(cause, ErrStopped) {
			c.calls.end(cause)
			return
		}
		var err error
		if l, err = c.reconnect(l); err != nil {
			c.calls.end(err)
			return
		}
		c.link.Store(l)
	}
}

// serve returns why the session has ended.
func (c *Conn) serve(l *link) error {
	var sending sync.WaitGroup
	defer sending.Wait()
	defer l.close()
	defer context.AfterFunc(c.closing, func() { time.AfterFunc(closeTimeout, l.hangUp) })()
	sending.Go(func() { c.calls.send(l.stream, c.closing.Done()) })
	for {
		frame, err := l.stream.Recv()
		if err != nil {
			return l.broken()
		}
		if err := c.calls.settle(frame.GetAnswers()); err != nil {
			return err
		}
	}
}

// reconnect holds out for the same store while that alone knows the outcome of a call.
func (c *Conn) reconnect(old *link) (l *link, err error) {
	const firstPause, longestPause = 20 * time.Millisecond, time.Second
	sameStore := func(l *link) bool { return l.welcome.GetStoreId() == old.welcome.GetStoreId() }
	endpoints := []endpoint{old.endpoint}
	for _, to := range c.endpoints {
		if to != old.endpoint {
			endpoints = append(endpoints, to)
		}
	}
	deadline := time.Now().Add(c.patience)
	for pause, last := firstPause, false; !last && c.closing.Err() == nil; pause = min(2*pause, longestPause) {
		last = time.Now().After(deadline)
		ctx, cancel := context.WithTimeout(c.closing, time.Duration(len(endpoints))*attemptTimeout)
		l, err = c.connectToAny(ctx, endpoints, func(l *link) bool {
			return last || l.welcome.GetQueueManager() == old.welcome.GetQueueManager() || !c.calls.inDoubt()
		})
		if err == nil {
			err = c.resume(ctx, l, old, sameStore(l))
		}
		if cancel(); err == nil {
			return l, nil
		} else if len(endpoints) == 1 && errors.Is(err, ErrNotAuthorized) {
			return nil, err
		}
		select {
		case <-time.After(pause):
		case <-c.closing.Done():
		}
	}
	if c.closing.Err() != nil {
		return nil, old.broken()
	}
	return nil, errorf(clusqv1.Reason_REASON_RECONNECT_FAILED, "the connection to %s has ended, and could not be made again in %v: %v", old.address, c.patience, err)
}

func (c *Conn) resume(ctx context.Context, l, old *link, sameStore bool) error {
	defer context.AfterFunc(ctx, l.hangUp)()
	if sameStore {
		_ = c.calls.settle(l.welcome.GetKept()) // None of those ends a session.
		c.calls.nothingElseHappened()
	} else {
		c.calls.abandon(errorf(clusqv1.Reason_REASON_CALL_INTERRUPTED, "%s has not come back with the data that it had", old.welcome.GetQueueManager()))
	}
	for _, open := range c.calls.reopenings() {
		answer, err := l.ask(&clusqv1.Call{Kind: &clusqv1.Call_Open{Open: open}})
		if err != nil {
			l.close()
			return err
		}
		c.calls.reopened(open.GetHandle(), errorOf(answer.GetFailure()))
	}
	c.calls.restart()
	return nil
}

func (c *Conn) call(ctx context.Context, call *clusqv1.Call) (*clusqv1.Answer, error) {
	f, err := c.calls.start(ctx, call)
	if err != nil {
		return nil, err
	}
	return f.wait(ctx)
}

// Manager is the name of the queue manager. It can change when the connection is made again.
func (c *Conn) Manager() string { return c.link.Load().welcome.GetQueueManager() }

// Close ends the connection, which closes its queues and backs out its units of work.
// A put that has not been confirmed may or may not be stored.
func (c *Conn) Close() error {
	c.close()
	<-c.done
	return nil
}
