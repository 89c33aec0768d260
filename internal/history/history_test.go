package history

import (
	"testing"
	"time"

	"github.com/clusq/clusq/internal/check"
)

func TestCountsBecomeRatesAcrossARestart(t *testing.T) {
	var b Book[string]
	for _, count := range []uint64{0, 10, 10, 30, 4} {
		b.Add(Reading[string]{map[string]float32{"level": float32(count)}, map[string]uint64{"count": count}}, 2*time.Second)
	}
	check.Equal(t, "levels", b.Series("level"), []float32{0, 10, 10, 30, 4})
	check.Equal(t, "rates", b.Series("count"), []float32{0, 5, 0, 10, 2})
}

func TestABookIsBounded(t *testing.T) {
	var b Book[int]
	crowd := map[int]float32{}
	for key := range maxSeries + 10 {
		crowd[key] = 1
	}
	b.Add(Reading[int]{Levels: crowd}, Step)
	check.Equal(t, "series", len(b.series), maxSeries)
	for i := range 2 * Points {
		b.Add(Reading[int]{Levels: map[int]float32{-1: float32(i)}}, Step)
	}
	check.Equal(t, "series once the others have been 0 throughout", len(b.series), 1)
	check.Equal(t, "points", len(b.Series(-1)), Points)
	check.Equal(t, "the first point", b.Series(-1)[0], Points)
}
