package chlauth

import (
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/clusq/clusq/internal/check"
	"github.com/clusq/clusq/internal/dn"
	"github.com/clusq/clusq/internal/object"
)

// Each rule matches the caller, and wins once those before it are gone.
func TestPrecedence(t *testing.T) {
	var want []*Rule
	for _, line := range []string{
		"APP.ONE ADDRESSMAP ADDRESS=*", "APP.O* ADDRESSMAP ADDRESS=*",
		"APP.* SSLPEERMAP SSLPEER=CN=app ADDRESS=192.*", "APP.* SSLPEERMAP SSLPEER=CN=app", "APP.* SSLPEERMAP SSLPEER=CN=a*", "APP.* SSLPEERMAP SSLPEER=O=Shop",
		"APP.* USERMAP CLNTUSER=fred ADDRESS=192.0.2.7", "APP.* USERMAP CLNTUSER=fred",
		"APP.* ADDRESSMAP ADDRESS=192.0.2.7", "APP.* ADDRESSMAP ADDRESS=192.0.2.5-9", "APP.* ADDRESSMAP ADDRESS=192.0.2.*", "APP.* ADDRESSMAP ADDRESS=192.*.2.7",
		"APP.* ADDRESSMAP ADDRESS=h.example.com", "APP.* ADDRESSMAP ADDRESS=*.example.com", "APP.* ADDRESSMAP ADDRESS=*", "* SSLPEERMAP SSLPEER=CN=app",
	} {
		fields := strings.Fields(line)
		r := New(fields[0], Type(fields[1]))
		for _, field := range fields[2:] {
			keyword, value, _ := strings.Cut(field, "=")
			check.OK(t, r.Set(object.Keyword(keyword), []string{value}))
		}
		want = append(want, r)
	}
	caller := &Caller{
		Channel: "APP.ONE", Address: netip.MustParseAddr("::ffff:192.0.2.7"), User: "fred", Peer: check.Must(dn.Parse("CN=app,O=Shop"))(t),
		HostNames: func() []string { return []string{"H.example.com"} },
	}
	for i := range want {
		left := slices.Clone(want[i:])
		slices.Reverse(left)
		check.Equal(t, "the deciding rule", Sorted(left).Judge(caller).Rule, want[i])
	}
}

func TestAddresses(t *testing.T) {
	for line, want := range map[string]bool{
		"192.0.2.1-6 192.0.2.7": false, "192.0.* 192.1.0.0": false, "192.* ::1": false, "0.* ::1": false, "example.com 192.0.2.7": false,
		"2001:db8:* 2001:db8::5": true, "2001:DB8::1-a 2001:db8::5": true, "::1 ::1": true, "2001:db8:* 32.1.13.184": false,
	} {
		pattern, address, _ := strings.Cut(line, " ")
		check.Equal(t, line, check.Must(ParseAddress(pattern))(t).matches(&Caller{Address: netip.MustParseAddr(address)}), want)
	}
}

func FuzzAddress(f *testing.F) {
	f.Add("192.0.2.1-24")
	f.Add("2001:db8::1-f:*")
	f.Fuzz(func(t *testing.T, text string) {
		if a, err := ParseAddress(text); err == nil {
			check.Equal(t, "read back", check.Must(ParseAddress(a.String()))(t), a)
			for _, address := range []netip.Addr{{}, netip.IPv6Loopback(), netip.IPv4Unspecified()} {
				a.matches(&Caller{Address: address})
			}
		}
	})
}
