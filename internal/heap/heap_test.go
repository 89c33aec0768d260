package heap

import (
	"testing"

	"github.com/clusq/clusq/internal/check"
)

func TestOnlyASmallAndBusyHeapGetsHeadroom(t *testing.T) {
	const mib = 1 << 20
	check.Equal(t, "idle", target(mib, 4*mib), 100)
	check.Equal(t, "large", target(100*mib, 200*mib), 100)
	check.Equal(t, "small and busy", target(100*mib, 16*mib), 200)
	check.Equal(t, "before the first collection", target(100*mib, 0), 400)
}
