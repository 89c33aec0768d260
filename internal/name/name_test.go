package name

import (
	"slices"
	"strings"
	"testing"

	"github.com/clusq/clusq/internal/check"
)

func TestCheck(t *testing.T) {
	check.OK(t, Check("a.B_9/%"+strings.Repeat("x", MaxLength-7), MaxLength))
	check.Fails(t, Check("", MaxLength), "empty")
	check.Fails(t, Check("a-b", MaxLength), `contains '-'`)
	check.Fails(t, Check("a\x1b[2J", MaxLength), `"a\x1b[2J"`)
	check.Fails(t, Check(strings.Repeat("x", 21), MaxChannelLength), "21 characters; use at most 20")
}

func TestClosest(t *testing.T) {
	known := slices.Values([]string{"ORDERS", "INVOICES", "Q1"})
	for typed, want := range map[string]string{"ORDRS": "ORDERS", "orders": "ORDERS", "INVOCIES": "INVOICES", "Q2": "", "PAYMENTS": "", "ORDERS": ""} {
		check.Equal(t, typed, Closest(typed, known), want)
	}
}
