package load

import (
	"context"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/clusq/clusq/internal/check"
)

// through runs a plan on a broker that passes the nth message through carry.
func through(t *testing.T, plan Plan, carry func(n int, body []byte) [][]byte) (Result, error) {
	plan.Size, plan.Window, plan.Backlog, plan.Patience = 100, 4, 8, time.Minute
	queue := make(chan []byte, plan.Backlog)
	put := func(_ context.Context, body []byte) (func(context.Context) error, error) {
		select {
		case queue <- slices.Clone(body):
		default:
			t.Error("the backlog is past its bound")
		}
		return func(context.Context) error { return nil }, nil
	}
	consume := func(ctx context.Context, take func([]byte) error) error {
		for n := 0; ; n++ {
			select {
			case <-ctx.Done():
				return nil
			case sent := <-queue:
				for _, body := range carry(n, sent) {
					if err := take(body); err != nil {
						return err
					}
				}
			}
		}
	}
	return Run(t.Context(), plan, []Producer{put, put}, []Consumer{consume}, func(Progress) {})
}

func TestEveryFaultOfABrokerFailsTheRun(t *testing.T) {
	for want, fault := range map[string]func([]byte) [][]byte{
		"100 were put, and 99 consumed": func([]byte) [][]byte { return nil },
		"has come twice":                func(body []byte) [][]byte { return [][]byte{body, body} },
		"has changed":                   func(body []byte) [][]byte { return [][]byte{body[:99]} },
		"has not put":                   func(body []byte) [][]byte { return [][]byte{body, []byte("an order")} },
	} {
		synctest.Test(t, func(t *testing.T) {
			_, err := through(t, Plan{Count: 100}, func(n int, body []byte) [][]byte {
				if n == 50 {
					return fault(body)
				}
				return [][]byte{body}
			})
			check.Fails(t, err, want)
		})
	}
}

func TestAStallCountsAgainstTheMessagesThatWereDueDuringIt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		result := check.Must(through(t, Plan{Rate: 100, Duration: 10 * time.Second}, func(n int, body []byte) [][]byte {
			if n == 100 {
				time.Sleep(2 * time.Second)
			}
			return [][]byte{body}
		}))(t)
		check.Equal(t, "messages", result.Messages, 1000)
		check.Equal(t, "p50, p90 and the most, in tenths of a second", []int{int(result.Latency.P50+50) / 100, int(result.Latency.P90+50) / 100, int(result.Latency.Max+50) / 100}, []int{0, 10, 20})
	})
}
