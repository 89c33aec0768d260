package main

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/clusq/clusq/client"
	"github.com/clusq/clusq/internal/load"
)

const maxBenchConnections = 4096

type benchOptions struct {
	server
	plan                  load.Plan
	producers, consumers  int
	hosts                 []string
	nonPersistent, asJSON bool

	queue          benchQueue
	sites, workers []*client.Conn
}

func newBench() *cobra.Command {
	var o benchOptions
	cmd := &cobra.Command{
		Use:   "bench [QUEUE]",
		Short: "Measure throughput and latency",
		Long: `Put messages at --server and consume them at --consume-at, checking that each comes once and whole. Latency is from
when a message was due to be put until it is consumed; with --rate, a stall counts against all that were due meanwhile.

Without QUEUE it defines a cluster queue where it consumes, and deletes it afterwards. A QUEUE must be local, empty and unused,
and --consume-at must have each of its hosts. An interrupt ends the puts, and waits for the messages that are on their way.`,
		Example: `  clusq bench --server 127.0.0.1:1415 --consume-at 127.0.0.1:1414
  clusq bench --producers 64 --window 1 --rate 5000 --duration 1m --json`,
		RunE: func(cmd *cobra.Command, args []string) error {
			if err := o.complete(args); err != nil {
				return err
			}
			result, err := o.run(cmd.Context(), cmd.ErrOrStderr())
			if err != nil {
				return err
			}
			return cmp.Or(o.report(cmd.OutOrStdout(), result), cmd.Context().Err())
		},
	}
	o.register(cmd)
	flags := cmd.Flags()
	flags.StringSliceVar(&o.hosts, "consume-at", nil, "the `HOST:PORT` of each queue manager to consume at (default: --server)")
	flags.IntVar(&o.producers, "producers", 1, "the `NUMBER` of producers, each with its own connection")
	flags.IntVar(&o.consumers, "consumers", 1, "the `NUMBER` of consumers at each of those queue managers")
	flags.IntVar(&o.plan.Size, "size", 1024, "the `BYTES` in a body")
	flags.IntVar(&o.plan.Window, "window", 512, "the `NUMBER` of puts that a producer has in flight; 1 waits for each")
	flags.IntVar(&o.plan.Rate, "rate", 0, "the `NUMBER` of messages a second, in all (default: as fast as they go)")
	flags.IntVar(&o.plan.Backlog, "backlog", 0, "the `NUMBER` of messages that may wait to be consumed (default: 10,000, or 64 MiB)")
	flags.Int64Var(&o.plan.Count, "count", 0, "stop after this `NUMBER` of messages")
	flags.DurationVar(&o.plan.Duration, "duration", 0, "stop putting after this `DURATION` (default: 10s, unless --count is given)")
	flags.BoolVar(&o.nonPersistent, "non-persistent", false, "put messages that do not survive a restart")
	flags.BoolVar(&o.asJSON, "json", false, "print the result as JSON")
	return cmd
}

func (o *benchOptions) complete(args []string) error {
	p := &o.plan
	if slices.Contains(o.hosts, "") {
		return errors.New("--consume-at has an empty item; give HOST:PORT, or several with commas")
	}
	if len(o.hosts) == 0 {
		o.hosts = []string{o.address}
	}
	p.Patience, p.Backlog = 30*time.Second, cmp.Or(p.Backlog, load.DefaultBacklog(p.Size))
	if p.Count == 0 {
		p.Duration = cmp.Or(p.Duration, 10*time.Second)
	}
	switch {
	case len(args) > 1:
		return errors.New("clusq bench takes one queue at most; see clusq bench --help")
	case p.Size < load.MinSize || p.Size > client.MaxBodyBytes:
		return fmt.Errorf("--size is %d; a body has from %d to %d bytes", p.Size, load.MinSize, client.MaxBodyBytes)
	case min(o.producers, o.consumers) < 1 || max(o.producers, o.consumers) > maxBenchConnections:
		return fmt.Errorf("--producers and --consumers are each from 1 to %d", maxBenchConnections)
	case p.Window < 1 || p.Window > 4096:
		return fmt.Errorf("--window is %d; a connection has from 1 to 4096 puts in flight", p.Window)
	case p.Rate < 0 || p.Count < 0 || p.Duration < 0 || p.Backlog < 0:
		return errors.New("--rate, --count, --duration and --backlog cannot be negative")
	case len(args) == 1:
		o.queue.name = args[0]
	}
	return nil
}

// run answers an interrupt by putting no more, and consuming what it has put.
func (o *benchOptions) run(ctx context.Context, progress io.Writer) (_ load.Result, err error) {
	lasting, unfinished := context.WithoutCancel(ctx), false
	defer func() {
		ctx, cancel := context.WithTimeout(lasting, connectTimeout)
		defer cancel()
		closed := closeAll(o.workers) // A queue that is open cannot be deleted.
		err = cmp.Or(err, closed, o.queue.remove(ctx, unfinished, progress), closeAll(o.sites))
	}()
	if err := o.findSites(ctx); err != nil {
		return load.Result{}, err
	}
	if err := o.queue.prepare(ctx); err != nil {
		return load.Result{}, err
	}
	consumers, err := o.openConsumers(ctx)
	if err != nil {
		return load.Result{}, err
	}
	producers, err := o.openProducers(ctx)
	if err != nil {
		return load.Result{}, err
	}
	o.plan.Stop = ctx.Done()
	defer context.AfterFunc(ctx, func() {
		_, _ = fmt.Fprintf(progress, "Waiting for the messages that are on their way. A second interrupt leaves them, and queue %s, behind.\n", o.queue.name)
	})()
	var last load.Progress
	result, err := load.Run(lasting, o.plan, producers, consumers, func(now load.Progress) {
		rate := float64(now.Consumed-last.Consumed) / (now.Elapsed - last.Elapsed).Seconds()
		_, _ = fmt.Fprintf(progress, "%4.0f s  %9d put  %9d consumed  %7.0f a second\n", now.Elapsed.Seconds(), now.Put, now.Consumed, rate) // The result is what counts.
		last = now
	})
	if unfinished = err != nil; errors.Is(err, load.ErrForeign) {
		err = fmt.Errorf("%w, and is backed out to %s, or to where its BOTHRESH sends it; use a queue that nobody else does", err, o.queue.name)
	}
	return result, err
}

func closeAll(conns []*client.Conn) (err error) {
	for _, conn := range slices.Backward(conns) {
		err = cmp.Or(err, conn.Close())
	}
	return err
}

// connect adds a connection to kept. --connect-to is about --server alone.
func (o *benchOptions) connect(ctx context.Context, address string, kept *[]*client.Conn) (*client.Conn, error) {
	target := o.server
	if address != o.address {
		target.dialer.Manager = ""
	}
	conn, err := target.dial(ctx, address)
	if err == nil {
		*kept = append(*kept, conn)
	}
	return conn, err
}

func (o *benchOptions) findSites(ctx context.Context) error {
	if err := o.findPassword(); err != nil { // Once, for all the connections.
		return err
	}
	var all []benchSite
	for _, address := range append([]string{o.address}, o.hosts...) {
		conn, err := o.connect(ctx, address, &o.sites)
		if err != nil {
			return err
		}
		status, err := conn.Status(ctx)
		if err != nil {
			return err
		}
		all = append(all, benchSite{status, conn})
	}
	o.queue.source, o.queue.hosts = all[0], all[1:]
	return nil
}

func (o *benchOptions) openConsumers(ctx context.Context) (all []load.Consumer, err error) {
	for _, host := range slices.Repeat(o.hosts, o.consumers) {
		conn, err := o.connect(ctx, host, &o.workers)
		if err != nil {
			return nil, err
		}
		reader, err := conn.OpenReader(ctx, o.queue.name, client.ReaderOptions{Sharing: client.Shared})
		if err != nil {
			return nil, err
		}
		all = append(all, load.Get(reader))
	}
	return all, nil
}

func (o *benchOptions) openProducers(ctx context.Context) (all []load.Producer, err error) {
	persistence := client.Persistent
	if o.nonPersistent {
		persistence = client.NonPersistent
	}
	for range o.producers {
		conn, err := o.connect(ctx, o.address, &o.workers)
		if err != nil {
			return nil, err
		}
		writer, err := conn.OpenWriter(ctx, o.queue.name, client.WriterOptions{})
		if err != nil {
			return nil, err
		}
		all = append(all, load.Put(writer, persistence))
	}
	return all, nil
}

func (o *benchOptions) report(out io.Writer, r load.Result) error {
	if o.asJSON {
		return json.NewEncoder(out).Encode(r)
	}
	_, err := fmt.Fprintf(out, "%d messages in %.1f s, each consumed once: %.0f a second, %.1f MB/s\nFrom put to get, in ms: p50 %.2f, p90 %.2f, p99 %.2f, p99.9 %.2f, most %.2f\n",
		r.Messages, r.Seconds, r.PerSecond, r.Megabytes, r.Latency.P50, r.Latency.P90, r.Latency.P99, r.Latency.P999, r.Latency.Max)
	return err
}
