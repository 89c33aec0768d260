package full

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/clusq/clusq/internal/pki"
	"github.com/clusq/clusq/internal/trouble"
	"github.com/clusq/clusq/internal/wake"
	peerv1 "github.com/clusq/clusq/proto/clusq/peer/v1"
	"github.com/clusq/clusq/repository/internal/ledger"
	"github.com/clusq/clusq/repository/internal/remote"
)

const (
	heartbeatInterval = time.Second
	// lookupPatience is how long a lookup waits for the leader before it is answered without.
	lookupPatience = 3 * time.Second
	// A subscriber that passes these bounds is cut off.
	maxFollows = 400_000
	maxLookups = 100_000
	maxHints   = 16
)

var errClosed = errors.New("it no longer serves as a full repository")

// Subscribe feeds one cache until the stream ends. first is the request that attaches it.
func (r *Repository) Subscribe(first *peerv1.SubscribeRequest, stream peerv1.RepositoryService_SubscribeServer) error {
	s := r.attach(first.GetAttach(), pki.HolderIn(stream.Context()).Serials())
	defer r.detach(s)
	var helpers sync.WaitGroup
	defer helpers.Wait()
	ctx, stop := context.WithCancelCause(stream.Context())
	defer stop(nil)
	defer context.AfterFunc(r.ctx, func() { stop(errClosed) })()

	if err := r.take(s, first); err != nil {
		return status.Error(codes.ResourceExhausted, err.Error())
	}
	helpers.Go(func() { r.readForLookups(ctx, s) })
	helpers.Go(func() { r.callBack(ctx, s) })
	if len(first.GetAttach().GetGone()) > 0 {
		helpers.Go(func() { r.catchUpWith(ctx, s) })
	}
	go func() { // It ends with the stream, which the return below ends.
		for ctx.Err() == nil {
			request, err := stream.Recv()
			if err == nil {
				err = r.take(s, request)
			}
			if err != nil {
				stop(err)
			}
		}
	}()
	for ok := true; ok; ok = s.news.Wait(ctx, heartbeatInterval) {
		if r.Shunned.Load() {
			return status.Error(codes.Aborted, errClosed.Error())
		}
		r.mu.Lock()
		response := r.respond(s)
		r.mu.Unlock()
		response.Standing.Protocol = min(remote.Protocol, first.GetAttach().GetProtocol())
		if err := stream.Send(response); err != nil {
			return err
		}
	}
	return status.Error(codes.Aborted, context.Cause(ctx).Error())
}

func (r *Repository) attach(attach *peerv1.Attach, serials []string) *subscriber {
	hints := attach.GetRepositories()
	s := &subscriber{
		qmid: attach.GetQmid(), serials: serials, news: wake.NewBell(), asked: wake.NewBell(), moved: wake.NewBell(), hints: hints[:min(len(hints), maxHints)],
		follows: map[ledger.Name]struct{}{}, cached: map[string]cachedOwner{}, stale: map[string]*staleness{}, mayBeAhead: len(attach.GetGone()) > 0,
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.learnWithdrawals(attach.GetWithdrawn())
	r.subscribers[s] = struct{}{}
	for qmid, version := range attach.GetCached() {
		s.cached[qmid] = cachedOwner{version: version}
		s.mark(qmid).whole = true
		r.holders.Add(qmid, s)
	}
	for _, qmid := range attach.GetGone() {
		s.cached[qmid] = cachedOwner{s.cached[qmid].version, true}
	}
	s.mark(s.qmid)
	r.holders.Add(s.qmid, s)
	r.markRepositories(s)
	for _, hint := range s.hints {
		if r.hints[hint] == nil {
			r.Group.Review()
		}
		r.hints.Add(hint, s)
	}
	return s
}

func (r *Repository) detach(s *subscriber) {
	r.mu.Lock()
	defer r.mu.Unlock()
	delete(r.subscribers, s)
	for name := range s.follows {
		r.followers.Remove(name, s)
	}
	for qmid := range s.cached {
		r.holders.Remove(qmid, s)
	}
	r.holders.Remove(s.qmid, s)
	for _, hint := range s.hints {
		r.hints.Remove(hint, s)
	}
}

func (r *Repository) take(s *subscriber, request *peerv1.SubscribeRequest) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	if _, attached := r.subscribers[s]; !attached {
		return errClosed
	}
	for _, name := range request.GetForget() {
		r.forget(s, ledger.NameOf(name))
	}
	if len(s.follows)+len(request.GetFollow()) > maxFollows || len(s.unread)+len(s.read)+len(request.GetLookups()) > maxLookups {
		return fmt.Errorf("a subscriber may follow %d names, and have %d lookups open", maxFollows, maxLookups)
	}
	for _, name := range request.GetFollow() {
		r.follow(s, ledger.NameOf(name))
	}
	for _, l := range request.GetLookups() {
		s.unread = append(s.unread, lookup{l.GetId(), ledger.NameOf(l.GetName()), time.Now()})
		s.asked.Ring()
	}
	return nil
}

func (r *Repository) catchUp(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, lookupPatience)
	defer cancel()
	return r.Group.CatchUp(ctx)
}

// catchUpWith is needed because quorum is not enough: a follower lags, and goes on believing in a leader that has died.
func (r *Repository) catchUpWith(ctx context.Context, s *subscriber) {
	for r.catchUp(ctx) != nil {
		if !wake.Sleep(ctx, heartbeatInterval) {
			return
		}
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	s.mayBeAhead = false
	s.news.Ring()
}

// readForLookups asks the leader once for all the lookups that wait.
func (r *Repository) readForLookups(ctx context.Context, s *subscriber) {
	for {
		select {
		case <-s.asked:
		case <-ctx.Done():
			return
		}
		r.mu.Lock()
		waiting := len(s.unread)
		r.mu.Unlock()
		_ = r.catchUp(ctx) // Without quorum, what this repository knows is the answer.
		r.mu.Lock()
		s.read, s.unread = append(s.read, s.unread[:waiting]...), s.unread[waiting:]
		r.mu.Unlock()
		s.news.Ring()
	}
}

// callBack tells a subscriber if it cannot be reached where it says that it is.
// Without it a member could seem to have joined, and receive nothing.
func (r *Repository) callBack(ctx context.Context, s *subscriber) {
	const retryInterval, recheckInterval = time.Second, time.Minute
	var logged trouble.Note
	for {
		r.mu.Lock()
		member := r.layers.Served.Member(s.qmid)
		r.mu.Unlock()
		problem, pause := r.tryToReach(ctx, member), recheckInterval
		if ctx.Err() != nil {
			return
		}
		r.mu.Lock()
		changed := problem != s.unreachable
		s.unreachable = problem
		r.mu.Unlock()
		if changed {
			s.news.Ring()
		}
		if problem == "" {
			logged.Clear()
		} else if pause = retryInterval; logged.Record(problem) {
			r.config.Log.Warn("a member cannot be reached where it says that it is", "member", member.GetName(), "cause", problem)
		}
		s.moved.Wait(ctx, pause)
	}
}

// Unreached says, by QMID, why each subscriber that cannot be called back cannot.
func (r *Repository) Unreached() map[string]string {
	r.mu.Lock()
	defer r.mu.Unlock()
	causes := map[string]string{}
	for s := range r.subscribers {
		if s.unreachable != "" {
			causes[s.qmid] = s.unreachable
		}
	}
	return causes
}

// tryToReach needs one address of each receiver to work.
func (r *Repository) tryToReach(ctx context.Context, member *peerv1.Member) string {
	var failures []string
	for _, receiver := range member.GetReceivers() {
		var failed []string
		for reply := range remote.Poll(ctx, receiver.GetAddresses(), r.identify) {
			if reply.Response.GetQmid() == member.GetQmid() {
				failed = nil
				break
			}
			cause := "the queue manager there is " + reply.Response.GetQmid()
			if reply.Err != nil {
				cause = r.config.Pool.Explain(reply.Err)
			}
			failed = append(failed, fmt.Sprintf("%s at %s: %s", receiver.GetChannel(), reply.Address, cause))
		}
		failures = append(failures, failed...)
	}
	return remote.Failures(failures)
}
