// Package demo shows a cluster of real processes carrying orders through a failure.
package demo

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"time"

	"github.com/clusq/clusq/internal/child"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

const (
	clusterName = "SHOP"
	queueName   = "ORDERS"
	// round is how many orders each step sends.
	round = 1000
)

type demo struct {
	out          io.Writer
	hangUp       context.CancelCauseFunc
	binary, dir  string
	repositories []*child.Process
	hosts        []*child.Process
	sent         int
}

// Run starts binary five times. Unless once is set, it stays up until ctx ends. It leaves nothing behind.
func Run(ctx context.Context, binary string, out io.Writer, once bool) (err error) {
	d := &demo{out: out, binary: binary}
	interrupt := ctx
	ctx, d.hangUp = context.WithCancelCause(ctx)
	if d.dir, err = os.MkdirTemp("", "clusq-demo-"); err != nil {
		return err
	}
	defer func() {
		for _, p := range slices.Concat(d.repositories, d.hosts) {
			p.Kill()
		}
		err = errors.Join(err, os.RemoveAll(d.dir))
	}()
	steps := []func(context.Context) error{d.form, d.share, d.fail, d.recover, d.count}
	if !once {
		steps = append(steps, d.keepBusy)
	}
	for _, step := range steps {
		if err := step(ctx); err != nil && interrupt.Err() != nil && !once {
			return nil
		} else if err != nil {
			return err
		}
	}
	return nil
}

func (d *demo) say(format string, args ...any) {
	if _, err := fmt.Fprintf(d.out, format+"\n", args...); err != nil {
		d.hangUp(err)
	}
}

// shop is the queue manager that the orders are put to. It hosts no instance of the queue.
func (d *demo) shop() *child.Process { return d.repositories[0] }

func (d *demo) start(ctx context.Context, into *[]*child.Process, name, role string, flags ...string) error {
	if len(d.repositories) > 0 {
		flags = append(flags, "--join", d.shop().Listen)
	}
	p, err := child.New(d.binary, d.dir, name, flags...)
	if err != nil {
		return err
	}
	*into = append(*into, p)
	d.say("   %-8s %s  %s", name, p.Listen, role)
	return p.Start(ctx)
}

func (d *demo) form(ctx context.Context) error {
	d.say("1. Starting cluster %s: five processes, each told only where LONDON is.", clusterName)
	for _, name := range []string{"LONDON", "NEWYORK", "TOKYO"} {
		if err := d.start(ctx, &d.repositories, name, "full repository", "--cluster", clusterName, "--repository"); err != nil {
			return err
		}
	}
	for _, name := range []string{"PARIS", "ROME"} {
		if err := d.start(ctx, &d.hosts, name, "hosts queue "+queueName); err != nil {
			return err
		}
		if err := command(ctx, d.hosts[len(d.hosts)-1], fmt.Sprintf("DEFINE QLOCAL(%s) CLUSTER(%s) DEFBIND(NOTFIXED)", queueName, clusterName)); err != nil {
			return err
		}
	}
	d.say("   Watch it in the console: http://%s/", d.shop().HTTP)
	return await(ctx, d.shop(), "the cluster to form", func(status *clusqv1.StatusResponse) bool {
		cluster := status.GetClusters()[0]
		return len(cluster.GetVoters()) == len(d.repositories) && !slices.ContainsFunc(d.hosts, func(host *child.Process) bool {
			return member(status, host).GetLiveness() != clusqv1.Liveness_LIVENESS_ALIVE || len(member(status, host).GetQueues()) == 0
		})
	})
}

func (d *demo) share(ctx context.Context) error {
	d.say("\n2. Putting %d orders to %s at LONDON, by the queue's name alone.", round, queueName)
	return d.sendAndDeliver(ctx)
}

func (d *demo) fail(ctx context.Context) error {
	victim := d.hosts[0]
	d.say("\n3. Killing %s with kill -9, its orders still on its queue.", victim.Name)
	victim.Kill()
	killed := time.Now()
	err := await(ctx, d.shop(), "gossip to notice", func(status *clusqv1.StatusResponse) bool {
		return member(status, victim).GetLiveness() == clusqv1.Liveness_LIVENESS_DEAD
	})
	if err != nil {
		return err
	}
	d.say("   Gossip found it dead in %.1f s. Putting %d more orders.", time.Since(killed).Seconds(), round)
	if err := d.sendAndDeliver(ctx); err != nil {
		return err
	}
	d.say("   Putting %d addressed to %s by name. They wait on LONDON's disk.", round/10, victim.Name)
	_, err = d.send(ctx, round/10, victim.Name)
	return err
}

func (d *demo) recover(ctx context.Context) error {
	victim := d.hosts[0]
	d.say("\n4. Starting %s again.", victim.Name)
	if err := errors.Join(victim.Start(ctx), d.awaitDelivery(ctx)); err != nil {
		return err
	}
	d.say("   The waiting orders have arrived. Putting %d more.", round)
	return d.sendAndDeliver(ctx)
}

func (d *demo) count(ctx context.Context) error {
	d.say("\n5. Getting every order from both hosts.")
	times := map[string]int{}
	for _, host := range d.hosts {
		bodies, err := drain(ctx, host)
		if err != nil {
			return err
		}
		for _, body := range bodies {
			times[body]++
		}
		d.say("   %-8s had %d", host.Name, len(bodies))
	}
	lost, repeated := 0, 0
	for number := range d.sent {
		arrivals := times[order(number)]
		lost, repeated = lost+max(0, 1-arrivals), repeated+max(0, arrivals-1)
	}
	d.say("   %d sent, %d lost, %d repeated.", d.sent, lost, repeated)
	if lost+repeated > 0 {
		return errors.New("not every order arrived exactly once; please report this")
	}
	d.say("   Every order arrived exactly once.")
	return nil
}

func (d *demo) invite() {
	clusq, shop := invocation(d.binary), d.shop()
	d.say("\nThe cluster is still up, with a trickle of payments. Its console is at http://%s/", shop.HTTP)
	d.say("In another terminal, try:\n")
	d.say("   %s status --server %s", clusq, shop.Listen)
	d.say("   %s doctor --server %s", clusq, shop.Listen)
	d.say("   seq 10 | %s put %s --server %s", clusq, queueName, shop.Listen)
	d.say("   %s get %s --server %s", clusq, queueName, d.hosts[0].Listen)
	d.say("   echo 'DISPLAY CLUSQMGR(*) QMTYPE STATUS' | %s mqsc --server %s", clusq, shop.Listen)
	d.say("   curl http://%s/v1/qcluster", shop.HTTP)
	d.say("\nCtrl-C stops it, and removes %s.", d.dir)
}
