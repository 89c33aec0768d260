// Command bench measures a durable hop through clusq, NATS and RabbitMQ. Run it with `make bench-peers`.
// docs/performance.md has the method.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"maps"
	"os"
	"os/signal"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/clusq/clusq/internal/heap"
)

type settings struct {
	programs, data, chart string
	rounds                int
	duration              time.Duration
}

func main() {
	log.SetFlags(log.Ltime)
	if err := run(); err != nil {
		log.Fatal(err)
	}
}

func run() (err error) {
	var s settings
	known := strings.Join(slices.Sorted(maps.Keys(suites)), ", ")
	flag.StringVar(&s.programs, "programs", ".peers", "the folder that install.sh has filled")
	flag.StringVar(&s.data, "data", ".peers", "a folder on the disk to measure")
	flag.StringVar(&s.chart, "chart", ".peers/peers.svg", "where the suite peers draws its chart")
	flag.IntVar(&s.rounds, "rounds", 3, "how many runs each median is of")
	flag.DurationVar(&s.duration, "duration", 5*time.Second, "how long each run puts")
	flag.Usage = func() {
		fmt.Fprintf(os.Stderr, "Usage: bench [flags] [SUITE...]\nThe suites are %s; the default is peers.\n", known)
		flag.PrintDefaults()
	}
	flag.Parse()
	names := flag.Args()
	if len(names) == 0 {
		names = []string{"peers"}
	}
	if at := slices.IndexFunc(names, func(name string) bool { return suites[name] == nil }); at >= 0 {
		return fmt.Errorf("there is no suite %q; choose from %s", names[at], known)
	}
	if s.rounds < 1 || s.duration <= 0 {
		return errors.New("-rounds and -duration must be above 0")
	}
	for _, dir := range []*string{&s.programs, &s.data} {
		if *dir, err = filepath.Abs(*dir); err != nil {
			return err
		}
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	go heap.Pace(ctx) // As in clusq bench. Every broker's clients run in this process.
	for _, name := range names {
		if err := suites[name](ctx, s); err != nil {
			return fmt.Errorf("%s: %w", name, err)
		}
	}
	return nil
}
