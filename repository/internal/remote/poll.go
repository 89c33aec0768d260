package remote

import (
	"context"
	"iter"
	"slices"
	"strings"
	"sync"
)

// Reply is the outcome of a call to one address.
type Reply[Response any] struct {
	Address  string
	Response Response
	Err      error
}

// Poll calls all the addresses at once, and yields each reply as it comes.
// Leaving the loop cancels the calls that are left.
func Poll[Response any](ctx context.Context, addresses []string, call func(context.Context, string) (Response, error)) iter.Seq[Reply[Response]] {
	return func(yield func(Reply[Response]) bool) {
		var calls sync.WaitGroup
		defer calls.Wait()
		ctx, cancel := context.WithCancel(ctx)
		defer cancel()
		replies := make(chan Reply[Response], len(addresses))
		for _, address := range addresses {
			calls.Go(func() {
				response, err := call(ctx, address)
				replies <- Reply[Response]{address, response, err}
			})
		}
		for range addresses {
			if !yield(<-replies) {
				return
			}
		}
	}
}

// Distinct returns the addresses of all the lists, sorted, each once.
func Distinct(lists ...[]string) []string {
	return slices.Compact(slices.Sorted(slices.Values(slices.Concat(lists...))))
}

// Failures joins what went wrong at each address, in an order that does not change. In a problem a semicolon would bring in the cure.
func Failures(failures []string) string { return strings.Join(Distinct(failures), ", ") }
