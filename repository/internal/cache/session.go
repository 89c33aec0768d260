package cache

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/clusq/clusq/internal/name"
	"github.com/clusq/clusq/internal/wake"
	peerv1 "github.com/clusq/clusq/proto/clusq/peer/v1"
	"github.com/clusq/clusq/repository/internal/ledger"
	"github.com/clusq/clusq/repository/internal/remote"
)

const (
	// silenceLimit is three of a repository's heartbeats.
	silenceLimit  = 3 * time.Second
	maxRetryPause = time.Second
	// lookAroundInterval is how often one that is fed without quorum looks for a better source.
	lookAroundInterval = time.Second
	// refreshLookup is the id of the lookup whose answer says that a new cache is complete.
	refreshLookup = 0
	// unknownPatience lets owners refill a new repository before those that it lacks are reported.
	unknownPatience = 3 * time.Second
)

var errMoving = errors.New("it moves to another full repository")

// session is one subscription. The cache's lock guards it.
type session struct {
	address  string
	ctx      context.Context
	stop     context.CancelCauseFunc
	standing *peerv1.Standing
	unsent   map[ledger.Name]bool // Whether to follow or forget.
	unasked  []uint64
	lookNow  wake.Bell
	// unknown has the cached owners on which the repository has no word, and since when.
	unknown map[string]time.Time
	// During a refresh, views go to fresh and answers wait.
	fresh   *records
	answers []*peerv1.Answer
}

// Run keeps the cache attached until ctx ends.
func (c *Cache) Run(ctx context.Context) {
	var backoff wake.Backoff
	for {
		source, err := c.choose(ctx)
		fed := false
		if err == nil {
			fed, err = c.subscribe(ctx, source)
			err = fmt.Errorf("%s cannot subscribe to %s, and keeps trying: %s", c.config.Name, c.describe(source.address), c.config.Network.Explain(err))
		}
		if ctx.Err() != nil {
			return
		}
		if fed {
			backoff.Reset()
			continue
		}
		c.detached.Set(c.config.Log, err.Error())
		c.retry.Wait(ctx, backoff.Next(maxRetryPause))
	}
}

// subscribe runs one session to its end. It reports true if that is no sign of trouble in attaching.
func (c *Cache) subscribe(ctx context.Context, source choice) (fed bool, err error) {
	var helpers sync.WaitGroup
	defer helpers.Wait()
	ctx, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	silence := time.AfterFunc(silenceLimit, func() { stop(context.DeadlineExceeded) })
	defer silence.Stop()
	conn, err := c.config.Network.Dial(ctx, source.address)
	if err != nil {
		return false, err
	}
	defer func() { _ = conn.Close() }()
	stream, err := peerv1.NewRepositoryServiceClient(conn).Subscribe(ctx)
	if err != nil {
		return false, err
	}
	s := &session{address: source.address, ctx: ctx, stop: stop, unsent: map[ledger.Name]bool{}, lookNow: wake.NewBell(), unknown: map[string]time.Time{}}
	first := c.begin(s, source.refreshes)
	defer c.end()
	helpers.Go(func() { c.sendRequests(s, first, stream) })
	helpers.Go(func() { c.lookAround(s) })
	for {
		response, err := stream.Recv()
		if cause := context.Cause(ctx); cause != nil {
			return fed || errors.Is(cause, errMoving), cause
		}
		if err != nil {
			return fed, err
		}
		if protocol := response.GetStanding().GetProtocol(); protocol != remote.Protocol {
			return false, fmt.Errorf("it answers with repository protocol %d, and we speak %d", protocol, remote.Protocol)
		}
		silence.Reset(silenceLimit)
		c.config.OnRules(response.GetRules())
		c.absorb(s, response)
		c.report(response.GetStanding(), !fed)
		c.reportUnknown(s)
		fed = true
	}
}

// begin makes the first request.
func (c *Cache) begin(s *session, refreshes bool) *peerv1.SubscribeRequest {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.session = s
	if c.refresh != noRefresh && !refreshes {
		defer s.lookNow.Ring() // The refresh may have been asked for since the choice.
	}
	attach := &peerv1.Attach{Cluster: c.config.Cluster, Protocol: remote.Protocol, Qmid: c.config.QMID, Cached: map[string]*peerv1.Version{}, Repositories: c.repositories()}
	for _, name := range c.followed() {
		s.unsent[name] = true
	}
	s.unasked = slices.Collect(maps.Keys(c.lookups))
	request := &peerv1.SubscribeRequest{Attach: attach}
	if c.refresh != noRefresh && refreshes {
		if c.refresh == refreshRepositories {
			attach.Repositories = c.seeds
		}
		s.fresh = newRecords(c.config.Cluster)
		request.Lookups = []*peerv1.Lookup{{Id: refreshLookup}}
		return c.fill(s, request)
	}
	for qmid, owner := range c.records.Owners() {
		attach.Cached[qmid] = owner.Member.GetVersion()
		switch {
		case isGone(owner.Member):
			attach.Gone = append(attach.Gone, qmid)
		case ledger.Active(owner.Member):
			s.unsent[ledger.ManagerName(owner.Member.GetName())] = true // It may have lost its name meanwhile.
		default:
			attach.Withdrawn = append(attach.Withdrawn, owner.Member)
		}
	}
	return c.fill(s, request)
}

func (c *Cache) end() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.session = nil
}

// fill moves what the session has yet to say into request.
func (c *Cache) fill(s *session, request *peerv1.SubscribeRequest) *peerv1.SubscribeRequest {
	for name, follow := range s.unsent {
		if follow {
			request.Follow = append(request.Follow, name.Proto())
		} else {
			request.Forget = append(request.Forget, name.Proto())
		}
	}
	for _, id := range s.unasked {
		if l := c.lookups[id]; l != nil {
			request.Lookups = append(request.Lookups, &peerv1.Lookup{Id: id, Name: l.name.Proto()})
		}
	}
	s.unsent, s.unasked = map[ledger.Name]bool{}, nil
	return request
}

func (c *Cache) sendRequests(s *session, request *peerv1.SubscribeRequest, stream peerv1.RepositoryService_SubscribeClient) {
	for stream.Send(request) == nil { // Recv gives the cause of a failure.
		select {
		case <-c.send:
		case <-s.ctx.Done():
			return
		}
		c.mu.Lock()
		request = c.fill(s, &peerv1.SubscribeRequest{})
		c.mu.Unlock()
	}
}

// lookAround leaves a repository without quorum for one with it, and starts a refresh that waited for quorum.
func (c *Cache) lookAround(s *session) {
	for s.lookNow.Wait(s.ctx, lookAroundInterval) {
		c.mu.RLock()
		quorum, refreshWaits := s.standing.GetQuorum(), c.refresh != noRefresh && s.fresh == nil
		c.mu.RUnlock()
		if quorum && !refreshWaits {
			continue
		}
		if better, err := c.choose(s.ctx); err == nil && (better.refreshes || !quorum && better.quorum && better.address != s.address) {
			s.stop(errMoving)
		}
	}
}

func (c *Cache) absorb(s *session, response *peerv1.SubscribeResponse) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if s.ctx.Err() != nil {
		return // A later refresh must not be taken for done.
	}
	s.standing, c.heard = response.GetStanding(), time.Now()
	s.answers = append(s.answers, response.GetAnswers()...)
	target := c.records
	if s.fresh != nil {
		target = s.fresh
	}
	var touches []ledger.Touch
	for _, view := range response.GetViews() {
		if view.GetUnknown() {
			s.unknown[view.GetQmid()] = time.Now()
			continue
		}
		delete(s.unknown, view.GetQmid())
		touches = append(touches, target.apply(view, func(queue string) bool {
			_, follows := c.follows[ledger.QueueName(queue)]
			return follows
		})...)
	}
	if s.fresh != nil {
		if !slices.ContainsFunc(s.answers, func(answer *peerv1.Answer) bool { return answer.GetLookup() == refreshLookup }) {
			return
		}
		if !s.standing.GetQuorum() {
			s.stop(errMoving)
			return
		}
		if s.fresh.keepUnconfirmed(c.records) {
			s.stop(errMoving) // The repository does not know that they are cached.
		}
		touches, s.fresh, c.refresh = c.records.replaceWith(s.fresh), nil, noRefresh
		c.refreshed.Notify()
	}
	c.save(touches)
	for _, answer := range s.answers {
		if l := c.lookups[answer.GetLookup()]; l != nil {
			l.answer <- answer
			delete(c.lookups, answer.GetLookup())
		}
	}
	s.answers = nil
}

// reportUnknown names the members that the cache can neither drop nor keep current.
func (c *Cache) reportUnknown(s *session) {
	var names []string
	c.mu.RLock()
	for qmid, since := range s.unknown {
		if member := c.records.Member(qmid); s.standing.GetQuorum() && qmid != c.config.QMID && ledger.Active(member) && time.Since(since) > unknownPatience {
			names = append(names, member.GetName())
		}
	}
	c.mu.RUnlock()
	if len(names) == 0 {
		c.unknown.Clear()
		return
	}
	c.unknown.Set(c.config.Log, fmt.Sprintf("the full repositories of cluster %s have no record of %s, which %s still has in its cache and may send to; start each, or run REFRESH CLUSTER(%s) here to forget those that are gone for good",
		c.config.Cluster, ledger.Roll(names), c.config.Name, name.Quote(c.config.Cluster)))
}

func (c *Cache) report(standing *peerv1.Standing, first bool) {
	if first {
		c.detached.Clear()
		c.config.Log.Info("attached to a full repository", "repository", standing.GetRepository())
	}
	if cause := standing.GetUnreachable(); cause != "" {
		c.unreachable.Set(c.config.Log, fmt.Sprintf("%s reaches %s, but %[2]s cannot reach %[1]s (%[3]s), so no message can arrive; mend --advertise or the CLUSRCVR's CONNAME, or open that port",
			c.config.Name, standing.GetRepository(), cause))
	} else if !first && c.unreachable.Clear() {
		c.config.Log.Info("the full repository can reach this queue manager now")
	}
	c.config.OnStanding(standing)
}
