//go:build linux

package torture

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/clusq/clusq/internal/check"
	"github.com/clusq/clusq/internal/conname"
	"github.com/clusq/clusq/internal/wake"
	"github.com/clusq/clusq/test/torture/internal/ledger"
	"github.com/clusq/clusq/test/torture/internal/wire"
)

// patience bounds each wait. It outlasts the finding of a half-open connection, and is no measure of speed.
const patience = 2 * time.Minute

// cluster is full repositories R1, R2 and R3, members A, B and S, and OUT, which is outside and sends through R3.
type cluster struct {
	t      *testing.T
	ctx    context.Context // Ends at the first failure.
	abort  context.CancelCauseFunc
	dir    string
	log    *slog.Logger
	net    *wire.Network
	ledger ledger.Ledger

	all       []*member
	addresses sync.Mutex // Guards each member's advertise.
	watchers  sync.WaitGroup
}

var (
	repositories = []string{"R1", "R2", "R3"}
	insiders     = []string{"R1", "R2", "R3", "A", "B", "S"}
	everyone     = []string{"R1", "R2", "R3", "A", "B", "S", "OUT"}
	// hosts has the instances of each queue. Relays move messages from RELAY to both of the others.
	hosts = map[string][]string{"WORK": {"A", "B", "R2"}, "AUDIT": {"R1", "S"}, "RELAY": {"A", "B"}}
)

const unlimited = " MAXDEPTH(999999999)"

// newCluster keeps the folders and logs if the test fails.
func newCluster(t *testing.T, buildOf func() build) *cluster {
	dir := check.Must(os.MkdirTemp("", "clusq-cluster-"))(t) //nolint:usetesting // It outlives a test that fails.
	c := &cluster{t: t, dir: dir, net: wire.New()}
	c.ctx, c.abort = context.WithCancelCause(t.Context())
	log := check.Must(os.Create(filepath.Join(c.dir, "faults.log")))(t)
	c.log = slog.New(slog.NewTextHandler(log, nil))
	t.Cleanup(func() { _ = log.Close() })
	t.Cleanup(c.close)
	for _, name := range everyone {
		c.all = append(c.all, check.Must(c.plan(name))(t))
	}
	for _, m := range c.all {
		check.OK(t, m.start(buildOf()))
	}
	for queue, names := range hosts {
		for _, name := range names {
			check.OK(t, c.member(name).run("DEFINE QLOCAL("+queue+") CLUSTER(C) DEFBIND(NOTFIXED)"+unlimited))
		}
	}
	gateway := c.member("R3")
	check.OK(t, gateway.run("DEFINE CHANNEL(WAY.IN) CHLTYPE(RCVR)", "DEFINE QREMOTE(ANYWHERE) RNAME(' ') RQMNAME(' ')"))
	check.OK(t, c.member("OUT").run("DEFINE QLOCAL(GATEWAY) USAGE(XMITQ)"+unlimited, "DEFINE QREMOTE(WORK) RNAME(WORK) RQMNAME(ANYWHERE) XMITQ(GATEWAY)",
		"DEFINE CHANNEL(WAY.IN) CHLTYPE(SDR) XMITQ(GATEWAY) CONNAME('"+conname.Format(gateway.door)+"')"))
	c.must(c.await("the cluster to form", c.disagreement))
	return c
}

func (c *cluster) close() {
	c.abort(nil)
	for _, m := range c.all {
		m.Kill()
	}
	c.watchers.Wait()
	if c.net.Close(); c.t.Failed() {
		c.t.Logf("the data folders and logs are in %s", c.dir)
	} else {
		check.OK(c.t, os.RemoveAll(c.dir))
	}
}

func (c *cluster) member(name string) *member { return c.all[slices.Index(everyone, name)] }

func (c *cluster) flagsOf(m *member) []string {
	c.addresses.Lock()
	defer c.addresses.Unlock()
	flags := []string{"--advertise", m.advertise}
	var seeds []string
	for _, name := range repositories {
		seeds = append(seeds, c.member(name).advertise)
	}
	if slices.Contains(insiders, m.Name) {
		flags = append(flags, "--cluster", "C", "--join", strings.Join(seeds, ","))
	}
	if slices.Contains(repositories, m.Name) {
		flags = append(flags, "--repository")
	}
	return flags
}

// fail ends the run if err is set. Any goroutine may call it.
func (c *cluster) fail(err error) {
	if err != nil {
		c.abort(err)
	}
}

// must is fail for the test's own goroutine, which it also ends after a failure elsewhere.
func (c *cluster) must(err error) {
	c.t.Helper()
	if c.fail(err); c.ctx.Err() != nil {
		_, examples := c.ledger.Violations()
		c.t.Fatal(strings.Join(append(examples, context.Cause(c.ctx).Error()), "\n"))
	}
}

func (c *cluster) pause(d time.Duration) { wake.Sleep(c.ctx, d) }

// await waits until nothing stands in the way.
func (c *cluster) await(what string, obstacle func() error) (err error) {
	for deadline := time.Now().Add(patience); time.Now().Before(deadline) && c.ctx.Err() == nil; c.pause(100 * time.Millisecond) {
		if err = obstacle(); err == nil {
			return nil
		}
	}
	return errors.Join(fmt.Errorf("waited in vain for %s", what), err)
}

// watchFor looks closely for something brief, and reports whether it came.
func (c *cluster) watchFor(event func() bool) bool {
	for deadline := time.Now().Add(5 * time.Second); time.Now().Before(deadline) && c.ctx.Err() == nil; c.pause(time.Millisecond) {
		if event() {
			return true
		}
	}
	return false
}

// together runs the steps at once.
func together[T any](items []T, step func(T) error) error {
	errs := make([]error, len(items))
	var steps sync.WaitGroup
	for i, item := range items {
		steps.Go(func() { errs[i] = step(item) })
	}
	steps.Wait()
	return errors.Join(errs...)
}
