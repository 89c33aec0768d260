// Package trouble remembers what is wrong, so that a retry does not log it again.
package trouble

import (
	"log/slog"
	"sync"
)

// Note is the current problem of one activity. The zero value has none.
type Note struct {
	mu   sync.Mutex
	text string
}

// Set records a problem, and logs it unless it is the one already recorded.
func (n *Note) Set(log *slog.Logger, problem string) {
	if n.swap(problem) != problem {
		log.Warn(problem)
	}
}

// Clear forgets the problem, and reports whether there was one.
func (n *Note) Clear() bool { return n.swap("") != "" }

// Text returns the problem, or "".
func (n *Note) Text() string {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.text
}

func (n *Note) swap(text string) string {
	n.mu.Lock()
	defer n.mu.Unlock()
	text, n.text = n.text, text
	return text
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
