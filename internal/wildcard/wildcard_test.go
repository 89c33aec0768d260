package wildcard

import (
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/clusq/clusq/internal/check"
)

func TestProfiles(t *testing.T) {
	for profile, names := range map[string]struct{ match, miss string }{
		"AB.?D":      {"AB.CD AB.ED", "AB.D AB.CCD AB..D"},
		"ABC.*.JKL":  {"ABC.DEF.JKL", "ABC.JKL ABC.D.E.JKL"},
		"ABC.DE*.J":  {"ABC.DE.J ABC.DEGH.J", "ABC.D.J ABC.DE.F.J"},
		"*":          {"A ABC", "A.B"},
		"**":         {"A A.B.C", ""},
		"DEV.**":     {"DEV DEV.Q DEV.Q.1", "DEVX.Q X.DEV"},
		"**.ABC":     {"ABC X.ABC X.Y.ABC", "XABC ABC.X"},
		"A.**.Z":     {"A.Z A.B.C.Z", "A Z A.B"},
		"lower.case": {"lower.case", "LOWER.CASE"},
	} {
		for _, name := range strings.Fields(names.match + " " + names.miss) {
			check.Equal(t, profile+" on "+name, MatchProfile(profile, name), slices.Contains(strings.Fields(names.match), name))
		}
	}
}

func TestTheMoreSpecificComesFirst(t *testing.T) {
	want := strings.Fields("AB.CD AB.CD* AB.CD.** AB.C? AB.C* AB.?D AB.*D AB.* AB.*.** AB.**.CD AB.** A*.CD *.CD **.CD **")
	got := slices.Clone(want)
	slices.Reverse(got)
	slices.SortFunc(got, Compare)
	check.Equal(t, "order", got, want)
}

func FuzzMatch(f *testing.F) {
	f.Add("A*B*", "AxBxB")
	f.Add("*.*", "*")
	ascii := regexp.MustCompile(`^[ -~]{0,64}$`)
	f.Fuzz(func(t *testing.T, pattern, text string) {
		if MatchProfile(pattern, text); ascii.MatchString(pattern + text) {
			oracle := regexp.MustCompile("^" + strings.ReplaceAll(regexp.QuoteMeta(pattern), `\*`, ".*") + "$")
			check.Equal(t, "match", Match(pattern, text), oracle.MatchString(text))
		}
	})
}
