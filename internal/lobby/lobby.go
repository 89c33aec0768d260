// Package lobby bounds a port's connections, so that those which do nothing cannot keep out those which would.
package lobby

import (
	"container/list"
	"net"
	"sync"
)

// Lobby is safe for concurrent use.
type Lobby struct {
	// MaxWaiting bounds the connections that have nothing admitted under way. Past it the oldest is closed.
	MaxWaiting int
	// MaxAll bounds them all. Past it a waiting one is closed, which may be the newcomer.
	MaxAll int

	mu      sync.Mutex
	all     map[net.Conn]*list.Element // Nil unless it waits.
	waiting list.List
	closed  bool
}

// Wait takes in a new connection, or takes back one that has been served.
func (l *Lobby) Wait(conn net.Conn) {
	l.mu.Lock()
	if l.all == nil {
		l.all = map[net.Conn]*list.Element{}
	}
	l.unqueue(conn)
	l.all[conn] = l.waiting.PushBack(conn)
	var oldest net.Conn
	if l.closed || l.waiting.Len() > l.MaxWaiting || len(l.all) > l.MaxAll {
		oldest = l.evictOldest()
	}
	l.mu.Unlock()
	if oldest != nil {
		_ = oldest.Close()
	}
}

// Serve keeps a connection from being closed for another's sake.
func (l *Lobby) Serve(conn net.Conn) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.unqueue(conn)
}

func (l *Lobby) unqueue(conn net.Conn) {
	if place := l.all[conn]; place != nil {
		l.waiting.Remove(place)
		l.all[conn] = nil
	}
}

func (l *Lobby) evictOldest() net.Conn {
	conn := l.waiting.Remove(l.waiting.Front()).(net.Conn)
	delete(l.all, conn)
	return conn
}

// Leave forgets a connection that has ended.
func (l *Lobby) Leave(conn net.Conn) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.unqueue(conn)
	delete(l.all, conn)
}

// Close closes the connections that wait, and each that comes to wait later.
func (l *Lobby) Close() {
	l.mu.Lock()
	l.closed = true
	var waiting []net.Conn
	for l.waiting.Len() > 0 {
		waiting = append(waiting, l.evictOldest())
	}
	l.mu.Unlock()
	for _, conn := range waiting {
		_ = conn.Close()
	}
}
