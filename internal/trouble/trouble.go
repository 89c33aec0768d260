// Package trouble remembers what is wrong, so that a retry does not log it again.
package trouble

import (
	"log/slog"
	"maps"
	"sync"
	"time"
)

const (
	// maxRecent bounds the problems that a note remembers. Past it, a new one is logged only once in a spacing.
	maxRecent = 16
	spacing   = time.Minute
	// A problem is news again once others have stood in its place for this long.
	memory = 10 * time.Minute
)

// Steady is how long a new connection must last for its problem to be over. One that fails sooner is one more retry.
const Steady = 5 * time.Second

// Note is the current problem of one activity. The zero value has none.
type Note struct {
	mu   sync.Mutex
	text string
	// recent has when each problem was last recorded, since retries may fail in several ways by turns.
	recent map[string]time.Time
	told   time.Time
}

// Set records a problem, and logs it if it is news.
func (n *Note) Set(log *slog.Logger, problem string) {
	if n.Record(problem) {
		log.Warn(problem)
	}
}

// Record is Set for a caller that does its own logging.
func (n *Note) Record(problem string) (news bool) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if problem == n.text {
		return false
	}
	now := time.Now()
	if _, kept := n.recent[n.text]; kept {
		n.recent[n.text] = now
	} else if n.recent == nil {
		n.recent = map[string]time.Time{}
	}
	maps.DeleteFunc(n.recent, func(_ string, seen time.Time) bool { return now.Sub(seen) > memory })
	_, known := n.recent[problem]
	room := len(n.recent) < maxRecent
	n.text = problem
	if room {
		n.recent[problem] = now
	}
	if news = !known && (room || now.Sub(n.told) >= spacing); news {
		n.told = now
	}
	return news
}

// Clear forgets the problems, and reports whether there was one.
func (n *Note) Clear() (was bool) {
	n.mu.Lock()
	defer n.mu.Unlock()
	was, n.text, n.recent = n.text != "", "", nil
	return was
}

// Text returns the problem, or "".
func (n *Note) Text() string {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.text
}

// Texts returns the problems of those notes that have one.
func Texts(notes ...*Note) []string {
	var texts []string
	for _, note := range notes {
		if text := note.Text(); text != "" {
			texts = append(texts, text)
		}
	}
	return texts
}
