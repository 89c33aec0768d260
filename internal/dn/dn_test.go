package dn

import (
	"slices"
	"testing"

	"github.com/clusq/clusq/internal/check"
)

func TestPatterns(t *testing.T) {
	name := check.Must(Parse(`SERIALNUMBER=0a:ff, cn=app 1; OU=Pay, OU=EU, O="Shop, Inc", C=GB`))(t)
	check.Equal(t, "written", name.String(), `SERIALNUMBER=AFF,CN=app 1,OU=Pay,OU=EU,O="Shop, Inc",C=GB`)
	for pattern, want := range map[string]bool{
		"*": true, "CN=app*": true, `O=Shop\, Inc,CN=*1`: true, "OU=EU,OU=Pay": true, "SERIALNUMBER=0A:FF": true,
		"CN=app": false, "CN=APP*": false, "CN=app*,L=*": false, "O=Pay": false,
	} {
		parsed := check.Must(Parse(pattern))(t)
		check.Equal(t, pattern, parsed.Matches(name), want)
		check.Equal(t, pattern+" with no certificate", parsed.Matches(nil), false)
	}
	for _, bad := range []string{"app", "XX=1", "CN=", `CN="a`, `CN=a\`, "CN=a,,O=b", "CN=a\n"} {
		_, err := Parse(bad)
		check.Fails(t, err, "distinguished name")
	}
}

func TestPrecedence(t *testing.T) {
	var want []Name
	for _, text := range []string{"SERIALNUMBER=1", "CN=app,O=Shop", "CN=app", "CN=a*", "OU=Pay,O=Shop", "CN=*,O=Shop", "O=Shop", "C=GB", "CN=*"} {
		want = append(want, check.Must(Parse(text))(t))
	}
	got := slices.Clone(want)
	slices.Reverse(got)
	slices.SortFunc(got, Compare)
	check.Equal(t, "order", got, want)
}

func FuzzParse(f *testing.F) {
	f.Add(`CN=a\,b; O=" x ",SERIALNUMBER=00:1f`)
	f.Fuzz(func(t *testing.T, text string) {
		if name, err := Parse(text); err == nil && len(name.String()) <= 1024 {
			check.Equal(t, "read back", check.Must(Parse(name.String()))(t).String(), name.String())
		}
	})
}
