package owner

import (
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/clusq/clusq/internal/wake"
	peerv1 "github.com/clusq/clusq/proto/clusq/peer/v1"
	"github.com/clusq/clusq/repository/internal/ledger"
	"github.com/clusq/clusq/repository/internal/remote"
)

const (
	// headStart is how long the first repository has before the others are tried too.
	headStart      = 500 * time.Millisecond
	publishTimeout = 6 * time.Second
	maxRetryPause  = 2 * time.Second
)

// Run publishes until ctx ends. A copy gives up for good, or it would take over whenever the original restarts.
func (o *Owner) Run(ctx context.Context) {
	var backoff wake.Backoff
	for ctx.Err() == nil && !o.IsCopy() {
		if o.Settled() {
			backoff.Reset()
			o.work.Wait(ctx, time.Hour)
			continue
		}
		if o.attempt(ctx) != Committed && !o.IsCopy() {
			o.work.Wait(ctx, backoff.Next(maxRetryPause))
		}
	}
}

// receipt is one repository's verdict on one version.
type receipt struct {
	version *peerv1.Version
	verdict *peerv1.Verdict
}

var outcomes = map[peerv1.Verdict_Kind]Outcome{
	peerv1.Verdict_KIND_COMMITTED:   Committed,
	peerv1.Verdict_KIND_REFUSED:     Refused,
	peerv1.Verdict_KIND_PROVISIONAL: Provisional,
}

// attempt stops at the first commit. Short of one, every repository gets the records.
func (o *Owner) attempt(ctx context.Context) Outcome {
	ctx, cancel := context.WithTimeout(ctx, publishTimeout)
	defer cancel()
	first, all := o.config.Targets()
	best := receipt{version: o.Member().GetVersion()}
	outcome := Unsent
	othersTurn := make(chan struct{})
	callOthers := sync.OnceFunc(func() { close(othersTurn) })
	if !slices.Contains(all, first) {
		callOthers()
	}
	for reply := range remote.Poll(ctx, all, func(ctx context.Context, address string) (receipt, error) {
		if address != first && !wake.Until(ctx, othersTurn, headStart) {
			return receipt{}, ctx.Err()
		}
		return o.send(ctx, address)
	}) {
		if reply.Response.verdict.GetCopy() {
			outcome, best = Refused, reply.Response
			break
		}
		if got := outcomes[reply.Response.verdict.GetKind()]; got > outcome {
			outcome, best = got, reply.Response
		}
		if outcome == Committed {
			break
		}
		callOthers()
	}
	o.record(outcome, best, all)
	return outcome
}

// send does what one repository asks for before it can decide.
func (o *Owner) send(ctx context.Context, address string) (receipt, error) {
	for whole := false; ; whole = true {
		change := o.change(address, whole)
		response, err := remote.Call(ctx, o.config.Pool, address, peerv1.RepositoryServiceClient.Publish, &peerv1.PublishRequest{Cluster: o.config.Cluster, Change: change})
		got := receipt{change.GetMember().GetVersion(), response.GetVerdict()}
		if err != nil || !o.mustRepeat(address, got) {
			return got, err
		}
	}
}

func (o *Owner) change(address string, whole bool) *peerv1.Change {
	o.mu.Lock()
	defer o.mu.Unlock()
	base := max(o.committed, o.held[address])
	if whole || base == 0 {
		return ledger.Delta(&o.records, nil, slices.Collect(maps.Keys(o.records.Queues)))
	}
	var queues []string
	for name, counter := range o.changed {
		if counter > base {
			queues = append(queues, name)
		}
	}
	return ledger.Delta(&o.records, &peerv1.Version{Incarnation: o.state.Incarnation, Counter: base}, queues)
}

func (o *Owner) mustRepeat(address string, got receipt) bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	switch kind := got.verdict.GetKind(); {
	case kind == peerv1.Verdict_KIND_SUPERSEDED:
		if above := got.verdict.GetHeld().GetIncarnation(); above >= o.state.Incarnation {
			o.config.Log.Info("the cluster knows of later records of this queue manager, as after a restore or a readmission; what it has now replaces them")
			o.reincarnate(above)
		}
		return true
	case kind == peerv1.Verdict_KIND_PROVISIONAL && got.version.GetIncarnation() == o.state.Incarnation:
		o.held[address] = got.version.GetCounter()
	}
	return got.verdict.GetKind() == peerv1.Verdict_KIND_NEED_WHOLE
}

func (o *Owner) record(outcome Outcome, got receipt, targets []string) {
	defer o.config.OnChange()
	defer o.decided.Notify()
	o.mu.Lock()
	defer o.mu.Unlock()
	maps.DeleteFunc(o.held, func(address string, _ uint64) bool { return !slices.Contains(targets, address) })
	if got.version.GetIncarnation() != o.state.Incarnation {
		return
	}
	o.tried, o.outcome = got.version, outcome
	if outcome == Refused {
		o.refusal.Set(o.config.Log, got.verdict.GetRefusal())
		o.state.Exclusion = ""
		if got.verdict.GetHeld() == nil {
			o.state.Exclusion = got.verdict.GetRefusal()
		} else {
			o.renumber(o.counter() + 1) // The rest of this version was taken, so only a new one is looked at again.
			if got.version.GetCounter() == o.counter()-1 {
				o.tried = o.records.Member.GetVersion()
			}
		}
		o.isCopy.Store(got.verdict.GetCopy())
	}
	if outcome == Committed {
		if o.refusal.Clear() || o.committedAt.IsZero() {
			o.config.Log.Info("the cluster has this queue manager's records")
		}
		o.state.Exclusion, o.committed, o.committedAt = "", got.version.GetCounter(), time.Now()
		maps.DeleteFunc(o.changed, func(_ string, counter uint64) bool { return counter <= o.committed })
	}
}
