package chlauth

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/clusq/clusq/internal/wildcard"
)

// Address is a pattern for a caller's address. The zero value, like *, is any.
type Address struct {
	text string
	// spans has the four bytes of an IPv4 pattern or the eight groups of an IPv6 one. It is nil for a host name.
	spans []span
}

type span struct{ low, high uint64 }

type family struct {
	separator   string
	parts, base int
	highest     uint64
}

var (
	ipv4 = family{".", 4, 10, 0xff}
	ipv6 = family{":", 8, 16, 0xffff}
)

// ParseAddress reads 192.0.2.7, 192.0.2.1-24, 192.0.*, their like in IPv6, or a host name with asterisks.
func ParseAddress(text string) (Address, error) {
	a, ok := Address{text: strings.ToLower(text)}, true
	if ip, err := netip.ParseAddr(text); err == nil {
		a.text = ip.Unmap().WithZone("").String()
	}
	switch {
	case a.any():
	case strings.Contains(a.text, ":"):
		a.spans, ok = ipv6.parse(a.text)
	case strings.Trim(a.text, "0123456789.*-") == "":
		a.spans, ok = ipv4.parse(a.text)
	default:
		const maxHostBytes = 255
		ok = len(a.text) <= maxHostBytes && strings.Trim(a.text, "abcdefghijklmnopqrstuvwxyz0123456789.-_*") == ""
	}
	if !ok {
		return Address{}, fmt.Errorf("%.60q is not an address pattern; write one as 192.0.2.7, 192.0.2.1-24, 192.0.*, 2001:db8:* or *.example.com", text)
	}
	return a, nil
}

func (f family) parse(text string) (spans []span, ok bool) {
	split := func(text string) []string {
		if text == "" {
			return nil
		}
		return strings.Split(text, f.separator)
	}
	before, after, shortened := strings.Cut(text, "::")
	parts, tail := split(before), split(after)
	switch missing := f.parts - len(parts) - len(tail); {
	case shortened && missing > 0:
		parts = slices.Concat(parts, slices.Repeat([]string{"0"}, missing), tail)
	case shortened:
		return nil, false
	case missing > 0 && parts[len(parts)-1] == "*":
		parts = append(parts, slices.Repeat([]string{"*"}, missing)...)
	}
	for _, part := range parts {
		s := span{0, f.highest}
		if part != "*" {
			low, high, isRange := strings.Cut(part, "-")
			if !isRange {
				high = low
			}
			var errLow, errHigh error
			s.low, errLow = strconv.ParseUint(low, f.base, 16)
			s.high, errHigh = strconv.ParseUint(high, f.base, 16)
			if errLow != nil || errHigh != nil || s.low > s.high || s.high > f.highest {
				return nil, false
			}
		}
		spans = append(spans, s)
	}
	return spans, len(spans) == f.parts
}

func (a Address) String() string { return a.text }

func (a Address) any() bool { return a.text == "" || a.text == "*" }

// IsHostName reports whether the pattern needs the caller's name from DNS.
func (a Address) IsHostName() bool { return !a.any() && a.spans == nil }

func (a Address) matches(c *Caller) bool {
	if a.IsHostName() {
		return c.HostNames != nil && slices.ContainsFunc(c.HostNames(), func(host string) bool { return wildcard.Match(a.text, strings.ToLower(host)) })
	}
	bytes := c.Address.Unmap().AsSlice()
	if a.any() || (len(bytes) == ipv4.parts) != (len(a.spans) == ipv4.parts) || bytes == nil {
		return a.any()
	}
	for i, s := range a.spans {
		value := uint64(bytes[i])
		if len(a.spans) == ipv6.parts {
			value = uint64(bytes[2*i])<<8 | uint64(bytes[2*i+1])
		}
		if value < s.low || value > s.high {
			return false
		}
	}
	return true
}

// compareAddresses puts IP patterns before host names, and those before any. The first narrower part from the left decides.
func compareAddresses(a, b Address) int {
	rank := func(a Address) int {
		switch {
		case a.spans != nil:
			return 0
		case a.IsHostName():
			return 1
		}
		return 2
	}
	narrower := func(a, b span) int { return cmp.Compare(a.high-a.low, b.high-b.low) }
	return cmp.Or(cmp.Compare(rank(a), rank(b)), slices.CompareFunc(a.spans, b.spans, narrower), wildcard.Compare(cmp.Or(a.text, "*"), cmp.Or(b.text, "*")))
}
