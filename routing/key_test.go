package routing

import (
	"fmt"
	"math"
	"slices"
	"testing"

	"github.com/clusq/clusq/internal/check"
)

func equalHosts(names ...string) (candidates []Candidate) {
	for i, name := range names {
		candidates = append(candidates, Candidate{Host: i, Seed: Hash(name), Weight: 50})
	}
	return candidates
}

// placeKeys returns the seed of the candidate that takes each of many keys.
func placeKeys(t *testing.T, candidates []Candidate) []uint64 {
	seeds := make([]uint64, 20_000)
	for i := range seeds {
		seeds[i] = candidates[check.Must(ChooseByKey(candidates, fmt.Sprint("account-", i)))(t)].Seed
	}
	return seeds
}

func checkShare(t *testing.T, seeds []uint64, host string, want float64) {
	t.Helper()
	others := slices.DeleteFunc(slices.Clone(seeds), func(seed uint64) bool { return seed == Hash(host) })
	if got := 1 - float64(len(others))/float64(len(seeds)); math.Abs(got-want) > 0.015 {
		t.Fatalf("%s has %.3f of the keys; want %.3f", host, got, want)
	}
}

func TestKeysAreSharedByWeight(t *testing.T) {
	candidates := equalHosts("A", "B", "C")
	candidates[0].Weight, candidates[1].Weight, candidates[2].Weight = 60, 30, 10
	seeds := placeKeys(t, candidates)
	for host, share := range map[string]float64{"A": 0.6, "B": 0.3, "C": 0.1} {
		checkShare(t, seeds, host, share)
	}
}

func TestOnlyTheKeysOfAnInstanceThatComesOrGoesMove(t *testing.T) {
	four, five := placeKeys(t, equalHosts("A", "B", "C", "D")), placeKeys(t, equalHosts("D", "E", "C", "B", "A"))
	checkShare(t, five, "E", 0.2)
	for i := range five {
		if five[i] != four[i] && five[i] != Hash("E") {
			t.Fatalf("key %d has moved between two instances that were there before", i)
		}
	}
	failing := equalHosts("A", "B", "C", "D", "E")
	failing[4].Health = Failing
	check.Equal(t, "keys while E is down", placeKeys(t, failing), four)
}

func TestLoadMovesNoKey(t *testing.T) {
	loaded := equalHosts("A", "B", "C")
	loaded[0].Paused, loaded[1].Demand, loaded[2].Local, loaded[2].LastUsed = true, NearlyFull, true, 7
	check.Equal(t, "keys", placeKeys(t, loaded), placeKeys(t, equalHosts("A", "B", "C")))
}

// Senders of different versions must agree.
func TestKeysStayWhereTheyAre(t *testing.T) {
	check.Equal(t, "FNV-1a", Hash("a"), 0xaf63dc4c8601ec8c)
	var hosts string
	for i := range 16 {
		hosts += string(rune('A' + check.Must(ChooseByKey(equalHosts("A", "B", "C", "D"), fmt.Sprint(i)))(t)))
	}
	check.Equal(t, "hosts", hosts, "CCBABCCDBBCBACAB")
}
