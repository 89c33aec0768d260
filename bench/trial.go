package main

import (
	"cmp"
	"context"
	"fmt"
	"log"
	"os"
	"slices"
	"time"

	"github.com/clusq/clusq/internal/load"
)

// job is a load, less its length. Its zero fields are 1 KiB, the default backlog and no rate.
type job struct {
	name                                   string
	producers, window, size, backlog, rate int
}

var (
	oneProducer   = job{name: "one_producer", producers: 1, window: 1}
	manyProducers = job{name: "64_producers", producers: 64, window: 1}
	pipelined     = job{name: "pipelined", producers: 1, window: 512}
	threeLoads    = []job{oneProducer, manyProducers, pipelined}
)

// trial gives each broker each job, in rounds, so that a change in the machine's speed falls on all of them.
type trial struct {
	settings
	brokers   []broker
	jobs      []job
	roundTrip time.Duration
	// tell may be nil.
	tell func(load.Progress)
}

type cell struct{ broker, job string }

// results has one for each round.
type results map[cell][]load.Result

func (r results) median(b broker, j job, figure func(load.Result) float64) float64 {
	var figures []float64
	for _, result := range r[cell{b.name, j.name}] {
		figures = append(figures, figure(result))
	}
	slices.Sort(figures)
	return (figures[(len(figures)-1)/2] + figures[len(figures)/2]) / 2
}

func (r results) rate(b broker, j job) float64 {
	return r.median(b, j, func(result load.Result) float64 { return result.PerSecond })
}

func (t trial) run(ctx context.Context) (results, error) {
	all := results{}
	for round := range t.rounds {
		for i := range t.brokers {
			b := t.brokers[(i+round)%len(t.brokers)]
			if err := t.visit(ctx, b, all); err != nil {
				return nil, fmt.Errorf("%s: %w", b.name, err)
			}
		}
	}
	return all, nil
}

// visit starts a broker on empty disks. No other runs meanwhile.
func (t trial) visit(ctx context.Context, b broker, all results) error {
	dir, err := os.MkdirTemp(t.data, "run-")
	if err != nil {
		return err
	}
	s := &site{programs: t.programs, dir: dir, roundTrip: t.roundTrip}
	s.add(func() { _ = os.RemoveAll(dir) })
	defer s.run()
	h, err := b.start(ctx, s)
	if err != nil {
		return err
	}
	warmUp := pipelined
	warmUp.backlog = t.jobs[0].backlog
	if _, err := drive(ctx, h, warmUp, time.Second, nil); err != nil {
		return fmt.Errorf("warming up: %w", err)
	}
	for _, j := range t.jobs {
		if j.rate > 0 { // Or the step up from the last job's rate would be all of the slowest hundredth.
			if _, err := drive(ctx, h, j, time.Second, nil); err != nil {
				return fmt.Errorf("warming up for %s: %w", j.name, err)
			}
		}
		result, err := drive(ctx, h, j, t.duration, t.tell)
		if err != nil {
			return fmt.Errorf("%s: %w", j.name, err)
		}
		log.Printf("%-22s %-13s %8.0f a second, p50 %7.2f ms, p99 %7.2f ms", b.name, j.name, result.PerSecond, result.Latency.P50, result.Latency.P99)
		all[cell{b.name, j.name}] = append(all[cell{b.name, j.name}], result)
	}
	return nil
}

func drive(ctx context.Context, h hop, j job, duration time.Duration, tell func(load.Progress)) (load.Result, error) {
	var u undo
	defer u.run()
	consumers, err := h.consumers(ctx, &u)
	producers := make([]load.Producer, j.producers)
	for i := 0; i < len(producers) && err == nil; i++ {
		producers[i], err = h.producer(ctx, &u)
	}
	if err != nil {
		return load.Result{}, err
	}
	if tell == nil {
		tell = func(load.Progress) {}
	}
	size := cmp.Or(j.size, 1024)
	plan := load.Plan{Size: size, Window: j.window, Backlog: cmp.Or(j.backlog, load.DefaultBacklog(size)), Rate: j.rate, Duration: duration, Patience: time.Minute}
	return load.Run(ctx, plan, producers, consumers, tell)
}
