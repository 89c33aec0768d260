// Package name checks and matches the names of queue managers and their objects.
package name

import (
	"crypto/rand"
	"errors"
	"fmt"
	"iter"
	"regexp"
	"strings"
	"time"

	"github.com/agnivade/levenshtein"
)

// The longest names, in characters.
const (
	MaxLength        = 48
	MaxChannelLength = 20
)

// Check applies IBM MQ's rules for names.
func Check(name string, maxLength int) error {
	if name == "" {
		return errors.New("the name is empty")
	}
	for _, c := range name {
		if !allowed(c) {
			return fmt.Errorf("the name %.60q contains %q; use only A-Z, a-z, 0-9 and . _ / %%", name, c)
		}
	}
	if len(name) > maxLength {
		return fmt.Errorf("the name %.60q has %d characters; use at most %d", name, len(name), maxLength)
	}
	return nil
}

func allowed(c rune) bool {
	return 'A' <= c && c <= 'Z' || 'a' <= c && c <= 'z' || '0' <= c && c <= '9' || strings.ContainsRune("._/%", c)
}

// Pattern is a name, or the start of one followed by an asterisk.
type Pattern string

// Generic reports whether p ends in an asterisk.
func (p Pattern) Generic() bool { return strings.HasSuffix(string(p), "*") }

// Matches reports whether p covers name.
func (p Pattern) Matches(name string) bool {
	if prefix, generic := strings.CutSuffix(string(p), "*"); generic {
		return strings.HasPrefix(name, prefix)
	}
	return name == string(p)
}

// Suggest returns " (did you mean X?)" if one of known is a likely meaning of typed, else "".
func Suggest(typed string, known iter.Seq[string]) string {
	if best := Closest(typed, known); best != "" {
		return " (did you mean " + best + "?)"
	}
	return ""
}

var suggestion = regexp.MustCompile(` \(did you mean [^)]*\?\)`)

// WithoutSuggestion takes out of a text what Suggest has put in.
func WithoutSuggestion(text string) string { return suggestion.ReplaceAllString(text, "") }

// Closest returns the one of known that typed most likely means, or "" if none is near.
func Closest(typed string, known iter.Seq[string]) string {
	if len(typed) > MaxLength {
		return ""
	}
	best, bestDistance := "", min(len(typed)/3, 2)+1
	upper := strings.ToUpper(typed)
	for candidate := range known {
		distance := levenshtein.ComputeDistance(upper, strings.ToUpper(candidate))
		if candidate != typed && (distance < bestDistance || distance == bestDistance && candidate < best) {
			best, bestDistance = candidate, distance
		}
	}
	return best
}

// NewQMID returns the name, the time and a random part.
func NewQMID(manager string) string {
	return manager + time.Now().Format(qmidTime) + rand.Text()[:qmidRandom]
}

const qmidTime, qmidRandom = "_2006-01-02_15.04.05_", 8

// ManagerOf returns the one name that a QMID can belong to, so that a certificate for the name covers its QMIDs.
func ManagerOf(qmid string) string { return qmid[:max(0, len(qmid)-len(qmidTime)-qmidRandom)] }

// CheckQMID accepts what could be another queue manager's identifier.
func CheckQMID(qmid string) error {
	const maxLength = 128
	if qmid == "" || len(qmid) > maxLength || strings.ContainsFunc(qmid, func(c rune) bool { return c != '-' && !allowed(c) }) {
		return fmt.Errorf("%.60q is not a QMID", qmid)
	}
	return nil
}

// Abridge lists the first few names and counts the rest, unless that is only one.
func Abridge(names []string, shown int) string {
	if len(names) > shown+1 {
		return fmt.Sprintf("%s and %d more", strings.Join(names[:shown], ", "), len(names)-shown)
	}
	return strings.Join(names, ", ")
}

// Quote writes a name as MQSC needs it, which folds one without quotes to upper case.
func Quote(name string) string {
	if name == strings.ToUpper(name) {
		return name
	}
	return "'" + name + "'"
}
