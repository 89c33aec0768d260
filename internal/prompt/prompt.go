// Package prompt reads MQSC from a person at a terminal, with line editing, history and completion.
package prompt

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strings"

	"github.com/peterh/liner"

	"github.com/clusq/clusq/internal/mqsc"
	"golang.org/x/term"
)

// ErrAbandoned is Ctrl-C, which drops the command that was being typed.
var ErrAbandoned = liner.ErrPromptAborted

// secret matches the keywords whose values are kept out of the history.
var secret = regexp.MustCompile("(?i)" + strings.Join(mqsc.SecretKeywords, "|"))

// Completer returns the ways to finish typed, each of which replaces typed[start:].
type Completer func(typed string) (start int, choices []string)

// Prompt owns the terminal until it is closed.
type Prompt struct {
	editor *liner.State
	label  string
	// earlier is the lines that the one being typed continues.
	earlier string
}

// Available reports whether standard input and output are both a terminal that has a size.
func Available() bool {
	width, _, err := term.GetSize(int(os.Stdout.Fd()))
	return err == nil && width > 0 && term.IsTerminal(int(os.Stdin.Fd()))
}

// Open takes the terminal. The Prompt is usable even with an error, which is that of reading the history.
func Open(label string, complete Completer) (*Prompt, error) {
	p := &Prompt{editor: liner.NewLiner(), label: label}
	p.editor.SetCtrlCAborts(true)
	p.editor.SetMultiLineMode(true)
	p.editor.SetTabCompletionStyle(liner.TabPrints)
	p.editor.SetWordCompleter(func(line string, cursor int) (head string, choices []string, tail string) {
		head, tail = string([]rune(line)[:cursor]), string([]rune(line)[cursor:])
		if p.earlier != "" && strings.TrimSpace(head) == "" { // A pasted script indents with tabs.
			return head, nil, tail
		}
		start, choices := complete(p.earlier + head)
		start -= len(p.earlier)
		if start < 0 {
			return head, nil, tail
		}
		return head[:start], choices, tail
	})
	return p, p.loadHistory()
}

// Line reads one line. After ctx has ended the Prompt may only be closed.
func (p *Prompt) Line(ctx context.Context, continued bool) (string, error) {
	label := p.label + "> "
	if continued {
		label = strings.Repeat(" ", len(p.label)) + "+ "
	} else {
		p.earlier = ""
	}
	var (
		line string
		err  error
	)
	typed := make(chan struct{})
	go func() { // A read of the terminal cannot be interrupted, so this may last until the process ends.
		defer close(typed)
		line, err = p.editor.Prompt(label)
	}()
	select {
	case <-ctx.Done():
		return "", ctx.Err()
	case <-typed:
	}
	p.earlier += strings.TrimRight(strings.TrimRight(line, " \t"), "+-")
	if strings.TrimSpace(line) != "" && !secret.MatchString(p.earlier) {
		p.editor.AppendHistory(line)
	}
	return line, err
}

// Close gives the terminal back, and saves the last liner.HistoryLimit lines.
func (p *Prompt) Close() error { return errors.Join(p.editor.Close(), p.saveHistory()) }

// historyPath is empty for a user who has no home.
func historyPath() string {
	state := os.Getenv("XDG_STATE_HOME")
	if state == "" {
		home, err := os.UserHomeDir()
		if err != nil {
			return ""
		}
		state = filepath.Join(home, ".local", "state")
	}
	return filepath.Join(state, "clusq", "mqsc_history")
}

func (p *Prompt) loadHistory() error {
	saved, err := os.ReadFile(historyPath())
	if err == nil {
		_, err = p.editor.ReadHistory(bytes.NewReader(saved))
	}
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("the history in %s was not all read: %w", historyPath(), err)
	}
	return nil
}

func (p *Prompt) saveHistory() error {
	path := historyPath()
	var lines bytes.Buffer
	if count, err := p.editor.WriteHistory(&lines); count == 0 || path == "" {
		return err
	}
	err := os.MkdirAll(filepath.Dir(path), 0o700)
	if err == nil {
		err = os.WriteFile(path, lines.Bytes(), 0o600)
	}
	if err != nil {
		return fmt.Errorf("the history was not saved: %w; set XDG_STATE_HOME to a folder that you can write to", err)
	}
	return nil
}
