package routing

import "math"

// Hash is the same in every process and version, so that all senders agree on a key's instance.
// It is FNV-1a.
func Hash(text string) uint64 {
	hash := uint64(14695981039346656037)
	for i := range len(text) {
		hash = (hash ^ uint64(text[i])) * 1099511628211
	}
	return hash
}

// ChooseByKey returns the index of the candidate that takes the messages with a key, and moves no counter.
// It uses weighted rendezvous hashing: when an instance comes or goes, only its own keys move.
func ChooseByKey(candidates []Candidate, key string) (int, error) {
	if err := Filter(candidates, Policy{keyed: true}); err != nil {
		return 0, err
	}
	best, highest, hash := 0, -1.0, Hash(key)
	for i := range candidates {
		if c := &candidates[i]; c.RemovedBy == NoRule {
			if score := float64(c.Weight) / -math.Log(uniform(hash^c.Seed)); score > highest {
				best, highest = i, score
			}
		}
	}
	return best, nil
}

// uniform spreads x evenly between 0 and 1, without either. It is SplitMix64's finaliser.
func uniform(x uint64) float64 {
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return (float64((x^x>>31)>>12) + 0.5) / (1 << 52)
}
