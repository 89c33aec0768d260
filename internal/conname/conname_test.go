package conname

import (
	"strings"
	"testing"

	"github.com/clusq/clusq/internal/check"
)

func TestParse(t *testing.T) {
	for conname, want := range map[string]string{
		"":                           "own:99",
		" ":                          "own:99",
		"(1415)":                     "own:1415",
		"mq.example":                 "mq.example:1414",
		"mq.example ( 1415 )":        "mq.example:1415",
		"a(1), 10.0.0.1(2),b":        "a:1 10.0.0.1:2 b:1414",
		"::1(1415),[fe80::1](7),::2": "[::1]:1415 [fe80::1]:7 [::2]:1414",
	} {
		addresses := check.Must(Parse(conname, "own:99"))(t)
		check.Equal(t, conname, strings.Join(addresses, " "), want)
		check.Equal(t, conname+" formatted and parsed", check.Must(Parse(Format(addresses...), ""))(t), addresses)
	}
}

func TestParseNamesTheMistake(t *testing.T) {
	for conname, want := range map[string]string{
		"host:1414":   "neither a host name nor an IP address",
		"host(1414":   "closing parenthesis",
		"host(0)":     "not a port",
		"host(70000)": "not a port",
		"a,,b":        "neither a host name",
	} {
		_, err := Parse(conname, "own:99")
		check.Fails(t, err, want, "'host(port)'")
	}
}

func FuzzParse(f *testing.F) {
	f.Add("h.example(1), ::1(2),(3)")
	f.Fuzz(func(t *testing.T, text string) {
		if addresses, err := Parse(text, "own:1414"); err == nil {
			check.Equal(t, "read back", check.Must(Parse(Format(addresses...), "own:1414"))(t), addresses)
		}
	})
}
