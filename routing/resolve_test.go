package routing

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/clusq/clusq/internal/check"
)

type defined map[string]Definition

func (d defined) Queue(name string) Definition { return d[name] }

func parseName(text string) (n Name) {
	n.Queue, n.Manager, _ = strings.Cut(text, "@")
	return n
}

func alias(target string) Definition { return Definition{Kind: Alias, Target: Name{Queue: target}} }
func remote(target, via string) Definition {
	return Definition{Kind: Remote, Target: parseName(target), Via: via}
}

var here = Resolver{Manager: "HERE", Definitions: defined{
	"L": {Kind: Local}, "MODEL": {Kind: Model}, "FAR": {Kind: Transmission}, "X": {Kind: Transmission}, "SCTQ": {Kind: ClusterTransmission},

	"TO.L": alias("L"), "TO.R": alias("R"), "TO.CQ": alias("CQ"), "TO.ALIAS": alias("TO.L"), "SAME": alias("SAME"), "TO.MODEL": alias("MODEL"), "TO.NONE": alias(""), "TO.X": alias("X"),

	"R": remote("Q@FAR", ""), "R.VIA": remote("Q@OTHER", "X"), "R.MEMBER": remote("Q@OTHER", ""), "R.HERE": remote("L@HERE", ""), "R.ANY": remote("CQ", ""), "R.SCTQ": remote("Q@OTHER", "SCTQ"),
	"R.NOXMITQ": remote("Q@OTHER", "NONE"), "R.USAGE": remote("Q@OTHER", "L"), "R.TYPE": remote("Q@OTHER", "TO.L"), "R.CHAIN": remote("Q@M.VIA", ""),

	"M.HERE": remote("@HERE", ""), "M.BLANK": remote("", ""), "M.VIA": remote("@OTHER", "X"), "M.SAME": remote("@M.SAME", ""), "M.KEEP": remote("@M.KEEP", "X"), "M.TWICE": remote("@M.HERE", ""),

	"LOOP1": remote("@LOOP2", ""), "LOOP2": remote("@LOOP1", ""), "QLOOP1": remote("QLOOP2@HERE", ""), "QLOOP2": remote("QLOOP1@HERE", ""), "SELF": remote("SELF@HERE", ""),
}}

func outcome(p Path, err error) string {
	if refusal, refused := errors.AsType[*Refusal](err); refused {
		return fmt.Sprint(int(refusal.Reason))
	}
	switch {
	case p.End == AtTransmissionQueue:
		return fmt.Sprintf("%v by %s", p.To, p.Via)
	case p.End == AtLocalQueue && p.Pinned:
		return "only local " + p.To.String()
	case p.End == AtLocalQueue:
		return "local " + p.To.String()
	}
	return "cluster " + p.To.String()
}

func TestResolution(t *testing.T) {
	for name, want := range map[string]string{
		"L": "local L", "L@HERE": "only local L", "CQ": "cluster CQ", "CQ@HERE": "2085", "MODEL": "2045", "X": "2045", "SCTQ": "2045",
		"Q@FAR": "Q@FAR by FAR", "Q@OTHER": "cluster Q@OTHER", "Q@L": "cluster Q@L", "Q@R": "cluster Q@R", "Q@TO.X": "Q@TO.X by X",

		"TO.L": "local L", "TO.L@HERE": "only local L", "TO.R": "Q@FAR by FAR", "TO.CQ": "cluster CQ", "TO.CQ@HERE": "cluster CQ",
		"TO.ALIAS": "cluster TO.L", "SAME": "cluster SAME", "TO.MODEL": "2001", "TO.NONE": "2082",

		"R": "Q@FAR by FAR", "R@HERE": "Q@FAR by FAR", "R.VIA": "Q@OTHER by X", "R.MEMBER": "cluster Q@OTHER", "R.HERE": "only local L", "R.ANY": "cluster CQ",
		"R.SCTQ": "cluster Q@OTHER", "R.NOXMITQ": "2196", "R.USAGE": "2092", "R.TYPE": "2091", "R.CHAIN": "Q@OTHER by X",

		"L@M.HERE": "only local L", "L@M.TWICE": "only local L", "L@M.BLANK": "local L", "CQ@M.BLANK": "cluster CQ", "R@M.BLANK": "Q@FAR by FAR",
		"Q@M.VIA": "Q@OTHER by X", "Q@M.SAME": "cluster Q@M.SAME", "Q@M.KEEP": "Q@M.KEEP by X", "M.VIA": "2184",

		"Q@LOOP1": "2087", "QLOOP1": "2087", "SELF": "2087",
	} {
		if got := outcome(here.Resolve(parseName(name))); got != want {
			t.Errorf("%s: got %s; want %s", name, got, want)
		}
	}
	_, err := here.Resolve(parseName("Q@LOOP1"))
	check.Fails(t, err, "LOOP1 -> LOOP2 -> LOOP1")
}

func TestNamesThatNoClusterKnows(t *testing.T) {
	for name, want := range map[string]string{"CQ": "2085", "TO.CQ": "2082", "TO.ALIAS": "2001", "R.ANY": "2085"} {
		path := check.Must(here.Resolve(parseName(name)))(t)
		check.Equal(t, name, outcome(path, here.Unknown(path, "")), want)
	}
	for via, want := range map[string]string{"X": "Q@OTHER by X", "NONE": "2197", "TO.L": "2198", "SCTQ": "2198", "L": "2199"} {
		r := here
		r.DefaultVia = via
		check.Equal(t, "DEFXMITQ "+via, outcome(r.Default(check.Must(r.Resolve(parseName("R.MEMBER")))(t))), want)
	}
}

func TestReplyToAliases(t *testing.T) {
	for name, want := range map[string]string{"": "", "L": "L@HERE", "TO.L": "TO.L@HERE", "R": "Q@FAR", "R@HERE": "R@HERE", "R.ANY": "CQ@HERE", "M.VIA": "M.VIA@HERE"} {
		check.Equal(t, "reply-to "+name, here.ReplyTo(parseName(name)).String(), want)
	}
}

// counted fails a resolution that does not end.
type counted struct {
	defined
	t    *rapid.T
	left *int
}

func (c counted) Queue(name string) Definition {
	if *c.left--; *c.left < 0 {
		c.t.Fatal("the resolution goes round and round")
	}
	return c.defined[name]
}

func TestAnyDefinitionsEndSomewhereRealOrAreRefused(t *testing.T) {
	names := []string{"A", "B", "C", "D", "HERE"}
	named, maybe := rapid.SampledFrom(names), rapid.SampledFrom(append(names, "", "", ""))
	for range 20 {
		rapid.Check(t, func(t *rapid.T) {
			all := defined{}
			for _, name := range names {
				all[name] = rapid.SampledFrom([]Definition{
					{}, {Kind: Local}, {Kind: Transmission}, alias(maybe.Draw(t, "target")), remote("@"+maybe.Draw(t, "manager"), maybe.Draw(t, "via")),
					remote(named.Draw(t, "queue")+"@"+maybe.Draw(t, "manager"), maybe.Draw(t, "via")),
				}).Draw(t, name)
			}
			p, err := Resolver{Manager: "HERE", Definitions: counted{all, t, new(100)}}.Resolve(Name{named.Draw(t, "queue"), maybe.Draw(t, "manager")})
			sound := map[End]bool{
				AtLocalQueue: all[p.To.Queue].Kind == Local && p.To.Manager == "", AtTransmissionQueue: all[p.Via].Kind == Transmission,
				AtClusterQueue: all[p.To.Queue].Kind != Local && p.To.Manager == "", AtClusterManager: p.To.Manager != "" && p.To.Manager != "HERE",
			}
			if _, refused := errors.AsType[*Refusal](err); !refused && (err != nil || !sound[p.End] || p.To.Queue == "") {
				t.Fatalf("path %+v, error %v", p, err)
			}
		})
	}
}
