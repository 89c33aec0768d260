// Package wildcard matches names against patterns, and says which pattern is the more specific.
package wildcard

import (
	"cmp"
	"slices"
	"strings"
)

// Match lets each * in pattern stand for any run of characters.
func Match(pattern, text string) bool { return match(pattern, text, false) }

// match takes time in proportion to the product of the lengths, since only the last * is ever tried again.
func match(pattern, text string, questionMarks bool) bool {
	p, t, star, resume := 0, 0, -1, 0
	for t < len(text) {
		switch {
		case p < len(pattern) && pattern[p] == '*':
			star, resume = p, t
			p++
		case p < len(pattern) && (pattern[p] == text[t] || questionMarks && pattern[p] == '?'):
			p, t = p+1, t+1
		case star >= 0:
			resume++
			p, t = star+1, resume
		default:
			return false
		}
	}
	return strings.Trim(pattern[p:], "*") == ""
}

// MatchProfile matches part by part, between full stops. ? is one character, * is any within
// a part, and a part that is ** stands for any number of parts. A profile has at most one such.
func MatchProfile(profile, name string) bool {
	wanted, parts := strings.Split(profile, "."), strings.Split(name, ".")
	if at := slices.Index(wanted, "**"); at >= 0 && len(parts) >= len(wanted)-1 {
		wanted, parts = slices.Delete(wanted, at, at+1), slices.Delete(parts, at, at+len(parts)-len(wanted)+1)
	}
	return slices.EqualFunc(wanted, parts, func(pattern, part string) bool { return match(pattern, part, true) })
}

// Generic reports whether pattern has a wildcard.
func Generic(pattern string) bool { return strings.ContainsAny(pattern, "*?") }

// The ranks of a pattern's pieces, the most specific first.
const (
	literal = iota
	end
	oneCharacter
	anyCharacters
	anyParts
)

// Compare is negative if a is the more specific of two patterns that match one name: the first
// difference from the left decides. It is zero only if they are the same.
func Compare(a, b string) int { return cmp.Or(CompareShapes(a, b), cmp.Compare(a, b)) }

// CompareShapes is Compare, but zero for any two whose wildcards are in the same places.
func CompareShapes(a, b string) int { return slices.Compare(ranks(a), ranks(b)) }

func ranks(pattern string) []int {
	all := make([]int, 0, len(pattern)+1)
	for rest := pattern; rest != ""; {
		rank, size := literal, 1
		switch {
		case rest == ".**":
			rank, size = anyParts, 3
		case strings.HasPrefix(rest, "**"):
			rank, size = anyParts, 2
		case rest[0] == '*':
			rank = anyCharacters
		case rest[0] == '?':
			rank = oneCharacter
		}
		all, rest = append(all, rank), rest[size:]
	}
	return append(all, end)
}
