package tamper

import (
	"testing"
	"time"

	"github.com/clusq/clusq/internal/check"
)

func TestOnlyTheWallClockJumps(t *testing.T) {
	before := Now()
	SetClock(-48 * time.Hour)
	defer SetClock(0)
	check.Equal(t, "by the wall clock", Since(before.Round(0)).Round(time.Hour), -48*time.Hour)
	check.Equal(t, "by the monotonic clock", Since(before).Round(time.Hour), 0)
}
