package queue

import (
	"context"
	"sync/atomic"
	"testing"
	"testing/synctest"

	"github.com/clusq/clusq/internal/check"
)

func TestWaitingGetsShareOneAllowance(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		lifetime, end := context.WithCancel(t.Context())
		answer := Haul{Bytes: 600}
		allowance, results := (&Budget{Limit: 1 << 20}).NewAllowance(lifetime, 1000), make(chan error)
		var taken atomic.Int64
		get := func() {
			_, _, err := allowance.spend(func() (Haul, bool, error) {
				taken.Add(1)
				return answer, false, nil
			})
			results <- err
		}
		for range 2 {
			go get()
			check.OK(t, <-results)
		}
		go get()
		synctest.Wait()
		check.Equal(t, "taken while the client does not read", taken.Load(), 2)
		allowance.Return(answer.Bytes)
		check.OK(t, <-results)

		go get()
		end()
		check.Fails(t, <-results, "canceled")
	})
}
