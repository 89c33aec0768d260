// Package history keeps the last few minutes of some figures in memory, for the console's charts.
package history

import (
	"slices"
	"sync"
	"time"
)

const (
	// Step is the time between two points.
	Step = 5 * time.Second
	// Points is the length of a full series.
	Points = 60
	// maxSeries bounds those of one book. Past it, a figure has no history until another has been 0 for all its points.
	maxSeries = 6000
)

// Book has a series for each figure that has lately been other than 0. The zero value is ready for use.
type Book[Key comparable] struct {
	mu     sync.Mutex
	series map[Key][]float32
	points int
	counts map[Key]uint64
}

// Reading is the figures at one moment. One that is absent is 0.
type Reading[Key comparable] struct {
	Levels map[Key]float32
	// Counts rise, or start again from 0. What is kept is their rise for each second.
	Counts map[Key]uint64
}

// Add takes a reading, made some time after the last, and keeps its maps.
func (b *Book[Key]) Add(reading Reading[Key], after time.Duration) {
	b.mu.Lock()
	defer b.mu.Unlock()
	values := reading.Levels
	for key, count := range reading.Counts {
		if count >= b.counts[key] {
			count -= b.counts[key]
		}
		values[key] = float32(float64(count) / after.Seconds())
	}
	b.counts, b.points = reading.Counts, min(b.points+1, Points)
	next := make(map[Key][]float32, len(b.series))
	for key, series := range b.series {
		// Readers hold the old slice, whose points never change.
		if series = append(series[len(series)+1-b.points:], values[key]); slices.Max(series) > 0 {
			next[key] = series
		}
	}
	for key, value := range values {
		if value > 0 && next[key] == nil && len(next) < maxSeries {
			next[key] = append(make([]float32, b.points-1, b.points), value)
		}
	}
	b.series = next
}

// Series is oldest first, and nil if every point is 0. It must not be changed.
func (b *Book[Key]) Series(key Key) []float32 {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.series[key]
}
