package main

import (
	"context"
	"encoding/json"
	"fmt"
	"math"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/clusq/clusq/internal/load"
)

var (
	syncedPeers = []broker{natsSynced, rabbitClassic, rabbitQuorum}
	durable     = slices.Concat([]broker{clusqPersistent, natsUnsynced}, syncedPeers)
)

var suites = map[string]func(context.Context, settings) error{
	"peers": peers, "latency": latency, "sustained": sustained,
	"own": throughput(trial{brokers: []broker{clusqPersistent, clusqNonPersistent}, jobs: threeLoads}),
	"sizes": throughput(trial{brokers: durable, jobs: []job{
		{name: "100_B", producers: 1, window: 512, size: 100}, {name: "64_KiB", producers: 1, window: 512, size: 64 << 10}, {name: "4_MiB", producers: 1, window: 8, size: 4 << 20},
	}}),
	"link":   throughput(trial{brokers: durable, jobs: []job{pipelined}, roundTrip: 50 * time.Millisecond}),
	"tls":    throughput(trial{brokers: []broker{clusqPersistent, clusqTLS}, jobs: threeLoads}),
	"fanout": throughput(trial{brokers: []broker{clusqPersistent, clusqFanOut}, jobs: threeLoads}),
}

// table runs a trial, and prints it as Markdown.
func (t trial) table(ctx context.Context, title string, show func(results, broker, job) string) (results, error) {
	r, err := t.run(ctx)
	if err != nil {
		return nil, err
	}
	fmt.Printf("\n| %s |", title)
	for _, j := range t.jobs {
		fmt.Printf(" %s |", strings.ReplaceAll(j.name, "_", " "))
	}
	fmt.Printf("\n%s|\n", strings.Repeat("|---", 1+len(t.jobs)))
	for _, b := range t.brokers {
		fmt.Printf("| %s |", b.name)
		for _, j := range t.jobs {
			fmt.Printf(" %s |", show(r, b, j))
		}
		fmt.Println()
	}
	return r, nil
}

func (t trial) rates(ctx context.Context) (results, error) {
	return t.table(ctx, "Messages a second", func(r results, b broker, j job) string { return fmt.Sprintf("%.0f", r.rate(b, j)) })
}

func (t trial) latencies(ctx context.Context, title string) error {
	_, err := t.table(ctx, title+", p50 and p99 in ms", func(r results, b broker, j job) string {
		return fmt.Sprintf("%.2f, %.2f", r.median(b, j, func(r load.Result) float64 { return r.Latency.P50 }), r.median(b, j, func(r load.Result) float64 { return r.Latency.P99 }))
	})
	return err
}

func throughput(t trial) func(context.Context, settings) error {
	return func(ctx context.Context, s settings) error {
		t.settings = s
		_, err := t.rates(ctx)
		return err
	}
}

type ratios struct {
	One       float64 `json:"one_producer"`
	Many      float64 `json:"64_producers"`
	Pipelined float64 `json:"pipelined"`
}

// versus compares with the best of the others at each load.
func (r results) versus(own broker, others ...broker) ratios {
	at := func(j job) float64 {
		best := 0.0
		for _, other := range others {
			best = max(best, r.rate(other, j))
		}
		return math.Round(100*r.rate(own, j)/best) / 100
	}
	return ratios{at(oneProducer), at(manyProducers), at(pipelined)}
}

func peers(ctx context.Context, s settings) error {
	t := trial{settings: s, brokers: slices.Concat([]broker{clusqPersistent}, syncedPeers, []broker{clusqNonPersistent, natsUnsynced}), jobs: threeLoads}
	r, err := t.rates(ctx)
	if err == nil {
		err = t.draw(r)
	}
	if err != nil {
		return err
	}
	fmt.Println()
	return json.NewEncoder(os.Stdout).Encode(struct {
		Synced        ratios `json:"vs_best_synced_peer"`
		Unsynced      ratios `json:"vs_unsynced_nats"`
		NonPersistent ratios `json:"non_persistent_vs_unsynced_nats"`
	}{r.versus(clusqPersistent, syncedPeers...), r.versus(clusqPersistent, natsUnsynced), r.versus(clusqNonPersistent, natsUnsynced)})
}

func latency(ctx context.Context, s settings) error {
	t := trial{settings: s, brokers: []broker{clusqPersistent}, jobs: slices.Clone(threeLoads)}
	peak, err := t.rates(ctx)
	if err != nil {
		return err
	}
	for i, j := range t.jobs {
		t.jobs[i].rate = int(peak.rate(clusqPersistent, j) / 2)
	}
	t.brokers = append(t.brokers, bareLogs)
	if err := t.latencies(ctx, "From put to get at half those rates"); err != nil {
		return err
	}
	t.brokers, t.jobs = []broker{clusqReplying, clusqReplyingFast}, []job{{name: "one_at_a_time", producers: 1, window: 1, backlog: 1}}
	return t.latencies(ctx, "From request to reply")
}

func sustained(ctx context.Context, s settings) error {
	const span = 30 * time.Second
	var (
		rates           []string
		last, spanStart load.Progress
		slowest         = math.Inf(1)
	)
	between := func(a, b load.Progress) float64 {
		return float64(b.Consumed-a.Consumed) / (b.Elapsed - a.Elapsed).Seconds()
	}
	s.rounds, s.duration = 1, 5*time.Minute
	_, err := trial{settings: s, brokers: []broker{clusqPersistent}, jobs: []job{pipelined}, tell: func(now load.Progress) {
		if slowest, last = min(slowest, between(last, now)), now; now.Elapsed.Truncate(span) > spanStart.Elapsed {
			rates, spanStart = append(rates, fmt.Sprintf("%.0f", between(spanStart, now))), now
		}
	}}.rates(ctx)
	if err == nil {
		fmt.Printf("\nIn each %v: %s. In the slowest second: %.0f.\n", span, strings.Join(rates, ", "), slowest)
	}
	return err
}
