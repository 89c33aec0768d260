// Package listener runs LISTENER objects. Each is a further address of the queue manager's one port.
package listener

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"maps"
	"net"
	"slices"
	"strconv"
	"sync"
	"syscall"
	"time"

	"github.com/clusq/clusq/internal/catalog"
	"github.com/clusq/clusq/internal/conname"
	"github.com/clusq/clusq/internal/name"
	"github.com/clusq/clusq/internal/object"
	"github.com/clusq/clusq/internal/reason"
	"github.com/clusq/clusq/transport"
)

// Listeners has the parts that it needs. It is safe for concurrent use.
type Listeners struct {
	Catalog *catalog.Catalog
	Port    *transport.Port
	// Host is that of --listen.
	Host string
	// Allow says why an address must not be listened on.
	Allow   func(ctx context.Context, address string) error
	Offline bool
	Log     *slog.Logger

	mu      sync.Mutex
	running map[string]*Running
	closed  bool
}

// Running is a listener that has been started.
type Running struct {
	// Definition is as at the start.
	Definition *object.Definition
	Address    string
	Since      time.Time
	stop       func()
}

// Start returns once the address takes connections.
func (l *Listeners) Start(ctx context.Context, listenerName string) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	d := l.Catalog.Get(object.Listeners, listenerName)
	switch {
	case d == nil:
		return l.notFound(listenerName)
	case l.running[listenerName] != nil:
		return reason.Errorf(reason.InUse, "listener %s is already running, on %s", listenerName, l.running[listenerName].Address)
	case l.Offline || l.closed:
		return reason.Errorf(reason.CommandFailed, "no listener starts under --no-channels, or while the queue manager stops")
	}
	port := conname.DefaultPort
	if d.Int(object.Port) != 0 {
		port = strconv.Itoa(d.Int(object.Port))
	}
	address := net.JoinHostPort(cmp.Or(d.Text(object.IPAddress), l.Host), port)
	if err := l.Allow(ctx, address); err != nil {
		return reason.Errorf(reason.CommandFailed, "listener %s cannot start: %v", listenerName, err)
	}
	stop, err := l.Port.ListenAlso(address)
	if errors.Is(err, syscall.EADDRINUSE) {
		return reason.Errorf(reason.CommandFailed, "listener %s cannot start: %s is in use; stop what uses it, or alter the listener's PORT", listenerName, address)
	} else if err != nil {
		return reason.Errorf(reason.CommandFailed, "listener %s cannot start: %v; alter its IPADDR or PORT", listenerName, err)
	}
	if l.running == nil {
		l.running = map[string]*Running{}
	}
	l.running[listenerName] = &Running{d, address, time.Now(), stop}
	l.Log.Info("a listener has started", "listener", listenerName, "address", address)
	return nil
}

func (l *Listeners) notFound(listenerName string) error {
	return reason.Errorf(reason.UnknownObject, "listener %s not found%s", listenerName, name.Suggest(listenerName, slices.Values(l.Catalog.Names(object.Listeners))))
}

// ErrNotRunning is how Stop refuses a listener that is not running.
var ErrNotRunning = reason.Errorf(reason.CommandFailed, "the listener is not running; DISPLAY LSSTATUS(*) lists those that are")

// Stop takes no new connection. Those that it has accepted go on.
func (l *Listeners) Stop(listenerName string) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	running := l.running[listenerName]
	if running == nil && l.Catalog.Get(object.Listeners, listenerName) == nil {
		return l.notFound(listenerName)
	} else if running == nil {
		return ErrNotRunning
	}
	running.stop()
	delete(l.running, listenerName)
	return nil
}

// StartAll starts those whose CONTROL asks for it, and says why some have not started.
func (l *Listeners) StartAll(ctx context.Context) (problems []string) {
	for _, d := range l.Catalog.Match(object.Listeners, "*") {
		if d.Text(object.Control) == "MANUAL" || d.IsTemplate() || l.Offline {
			continue
		}
		if err := l.Start(ctx, d.Name); err != nil && reason.Of(err) != reason.InUse {
			l.Log.Error(err.Error())
			problems = append(problems, "at the start, "+err.Error())
		}
	}
	return problems
}

// Close stops them all.
func (l *Listeners) Close() {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, running := range l.running {
		running.stop()
	}
	l.running, l.closed = nil, true
}

// All returns the running ones, by name.
func (l *Listeners) All() []*Running {
	l.mu.Lock()
	defer l.mu.Unlock()
	return slices.SortedFunc(maps.Values(l.running), func(a, b *Running) int { return cmp.Compare(a.Definition.Name, b.Definition.Name) })
}
