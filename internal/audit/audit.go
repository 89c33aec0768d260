// Package audit records who changed what, and who was refused, as lines of JSON.
package audit

import (
	"encoding/json"
	"fmt"
	"log/slog"
	"maps"
	"net"
	"os"
	"path/filepath"
	"sync"
	"time"

	"github.com/clusq/clusq/internal/trouble"
)

const (
	// FileName is the log's in the data folder. Older parts have .1, .2 and so on after it.
	FileName     = "audit.log"
	maxFileBytes = 16 << 20
	olderFiles   = 7
	// Within one window a refusal is written once, and at most so many different ones. The rest are counted.
	window      = 10 * time.Second
	maxRefusals = 200
	// The process's own log has a refusal again only after this long without it. So many are remembered for that.
	logMemory = 10 * time.Minute
	maxLogged = 1000
)

// Event is a kind of entry.
type Event string

// The events.
const (
	Changed Event = "change"
	Refused Event = "refusal"
	// Warned is what a rule with WARN(YES) would have refused.
	Warned Event = "warning"
)

// Actor is who has acted, as far as that is known.
type Actor struct {
	User string `json:"user,omitempty"`
	// Manager is a queue manager that has acted itself or, beside User, the gateway.
	Manager     string `json:"qmgr,omitempty"`
	Address     string `json:"address,omitempty"`
	Channel     string `json:"channel,omitempty"`
	Certificate string `json:"serial,omitempty"`
}

type entry struct {
	Time  time.Time `json:"time,omitzero"`
	Event Event     `json:"event"`
	Actor
	What string `json:"what"`
	// Failure is set if a change was allowed, and then failed.
	Failure string `json:"failure,omitempty"`
}

// Log is safe for concurrent use.
type Log struct {
	path      string
	log       *slog.Logger
	unwritten trouble.Note
	maxBytes  int64

	mu      sync.Mutex
	file    *os.File
	size    int64
	closed  bool
	since   time.Time
	recent  map[entry]bool
	skipped int
	logged  map[entry]time.Time // When each last came.
}

// Open appends to the log in dir. Refusals also go to log.
func Open(dir string, log *slog.Logger) (*Log, error) {
	l := &Log{path: filepath.Join(dir, FileName), log: log, maxBytes: maxFileBytes, recent: map[entry]bool{}, logged: map[entry]time.Time{}}
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, err
	}
	return l, l.open()
}

func (l *Log) open() (err error) {
	if l.file, err = os.OpenFile(l.path, os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o600); err != nil {
		return err
	}
	info, err := l.file.Stat()
	if err == nil {
		l.size = info.Size()
	}
	return err
}

// Change records what an actor was allowed to do. failure is empty if it was done.
func (l *Log) Change(who Actor, what, failure string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.write(entry{Event: Changed, Actor: who, What: what, Failure: failure})
}

// Refusal records a refusal or a warning, unless it repeats one or they come too fast.
func (l *Log) Refusal(event Event, who Actor, cause string) {
	e := entry{Event: event, Actor: who, What: fmt.Sprintf("%.1500s", cause)}
	key := e
	key.Address, _, _ = net.SplitHostPort(who.Address)
	l.mu.Lock()
	defer l.mu.Unlock()
	if time.Since(l.since) > window {
		l.endWindow()
	}
	if l.recent[key] || len(l.recent) >= maxRefusals {
		l.skipped++
		return
	}
	l.recent[key] = true
	l.write(e)
	_, repeated := l.logged[key]
	if repeated || len(l.logged) < maxLogged {
		l.logged[key] = time.Now()
	}
	if repeated {
		return
	}
	title := "not authorized (2035)"
	if event == Warned {
		title = "admitted with a warning"
	}
	l.log.Warn(title, "cause", e.What, "address", who.Address)
}

func (l *Log) endWindow() {
	if l.skipped > 0 {
		l.write(entry{Event: Refused, What: fmt.Sprintf("%d more in the %v from %s, which were repeats or came too fast", l.skipped, window, l.since.UTC().Format(time.RFC3339))})
	}
	clear(l.recent)
	maps.DeleteFunc(l.logged, func(_ entry, last time.Time) bool { return time.Since(last) > logMemory })
	l.since, l.skipped = time.Now(), 0
}

func (l *Log) write(e entry) {
	if l.closed {
		return
	}
	e.Time = time.Now().UTC()
	line, err := json.Marshal(e)
	if l.size+int64(len(line)) >= l.maxBytes {
		l.rotate()
	}
	if l.file == nil {
		err = l.open()
	}
	if err == nil {
		_, err = l.file.Write(append(line, '\n'))
		l.size += int64(len(line)) + 1
	}
	if err != nil {
		l.unwritten.Set(l.log, fmt.Sprintf("the audit log cannot be written, so its entries come here instead: %v", err))
		l.log.Warn("audit", "entry", string(line))
		return
	}
	l.unwritten.Clear()
}

// rotate leaves it to the next open or write to report a disk that fails.
func (l *Log) rotate() {
	_ = l.file.Close()
	for i := olderFiles - 1; i > 0; i-- {
		_ = os.Rename(fmt.Sprint(l.path, ".", i), fmt.Sprint(l.path, ".", i+1))
	}
	_ = os.Rename(l.path, l.path+".1")
	l.file, l.size = nil, 0
}

// Problems says why entries are not being written.
func (l *Log) Problems() []string { return trouble.Texts(&l.unwritten) }

// Close drops later entries.
func (l *Log) Close() error {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.endWindow()
	l.closed = true
	if l.file == nil {
		return nil
	}
	return l.file.Close()
}
