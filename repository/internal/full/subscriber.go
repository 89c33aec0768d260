package full

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/clusq/clusq/internal/name"
	"github.com/clusq/clusq/internal/wake"
	peerv1 "github.com/clusq/clusq/proto/clusq/peer/v1"
	"github.com/clusq/clusq/repository/internal/ledger"
)

// lookupLifetime is longer than any subscriber waits.
const lookupLifetime = 10 * time.Second

// ownerPatience is how long a lookup waits for an owner that runs to send its records. It is longer than an owner's pauses.
const ownerPatience = 3 * time.Second

// subscriber is what one cache holds and still lacks. It queues marks, not changes,
// so a slow one costs no more than the records that it follows. The repository's lock guards it.
type subscriber struct {
	// serials are those of the certificates that it has shown.
	serials []string
	// charter is the last that it was sent, and member whether that had the gossip key.
	charter *ledger.Charter
	member  bool

	qmid        string
	news, asked wake.Bell
	moved       wake.Bell // Its own record has changed.
	hints       []string
	follows     map[ledger.Name]struct{}
	cached      map[string]cachedOwner
	stale       map[string]*staleness
	// Lookups wait in unread until the repository has caught up with the leader.
	unread, read []lookup
	suggested    time.Time
	unreachable  string
	// mayBeAhead is true while it may know of a removal that this repository has yet to apply.
	mayBeAhead bool
}

type cachedOwner struct {
	version *peerv1.Version
	gone    bool
}

type staleness struct {
	whole   bool
	dropped bool // It was served, and no longer is.
	unknown bool // The subscriber has been told that there is no word on it.
	queues  map[string]struct{}
}

type lookup struct {
	id    uint64
	name  ledger.Name
	since time.Time
}

func (s *subscriber) mark(qmid string) *staleness {
	if s.stale[qmid] == nil {
		s.stale[qmid] = &staleness{queues: map[string]struct{}{}}
	}
	s.news.Ring()
	return s.stale[qmid]
}

func (s *subscriber) following(name ledger.Name) bool {
	_, follows := s.follows[name]
	return follows
}

func (r *Repository) markRepositories(s *subscriber) {
	for member := range r.layers.Served.Repositories() {
		s.mark(member.GetQmid())
	}
}

// spread marks each touch for just the subscribers that it concerns.
func (r *Repository) spread(touches []ledger.Touch) {
	for _, touch := range touches {
		queues := touch.Queues
		if owner := r.layers.Served.Owner(touch.QMID); owner != nil && touch.Before.GetUnconfirmed() {
			queues = slices.AppendSeq(slices.Clone(queues), maps.Keys(owner.Queues)) // Caches have passed these over.
		}
		for _, queue := range queues {
			for s := range r.followers[ledger.QueueName(queue)] {
				s.mark(touch.QMID).queues[queue] = struct{}{}
			}
		}
		isRepository := touch.After.GetServerId() != ""
		if !touch.MemberChanged() {
			continue
		}
		if isRepository || touch.Before.GetServerId() != "" {
			r.seatsChanged.Store(true)
			r.review.Ring()
		}
		for s := range r.holders[touch.QMID] {
			s.mark(touch.QMID).dropped = touch.After == nil
			if s.qmid == touch.QMID {
				s.moved.Ring()
			}
		}
		interested := r.followers[ledger.ManagerName(touch.After.GetName())]
		if isRepository {
			interested = r.subscribers
		}
		for s := range interested {
			s.mark(touch.QMID)
		}
	}
}

func (r *Repository) follow(s *subscriber, name ledger.Name) {
	s.follows[name] = struct{}{}
	r.followers.Add(name, s)
	for qmid := range r.layers.Served.Holders(name) {
		if stale := s.mark(qmid); name.Kind == peerv1.Name_KIND_QUEUE {
			stale.queues[name.Text] = struct{}{}
		}
	}
}

func (r *Repository) forget(s *subscriber, name ledger.Name) {
	delete(s.follows, name)
	r.followers.Remove(name, s)
}

// respond empties what it can of the subscriber's marks and lookups.
func (r *Repository) respond(s *subscriber) *peerv1.SubscribeResponse {
	response := &peerv1.SubscribeResponse{Standing: r.standing(), Rules: r.rulesFor(s)}
	response.Standing.Unreachable = s.unreachable
	if own := r.layers.Committed.Member(s.qmid); !own.GetUnconfirmed() {
		response.Standing.Committed = own.GetVersion()
	}
	for qmid, stale := range s.stale {
		if cached := s.cached[qmid]; !cached.gone && r.lost(qmid, cached.version) {
			s.cached[qmid] = cachedOwner{cached.version, true}
			response.Views = append(response.Views, &peerv1.View{Qmid: qmid})
		}
		if r.behind(s, qmid) {
			stale.whole = true
			continue
		}
		view := r.view(s, qmid, stale)
		if repeated := view.GetUnknown() && stale.unknown; view != nil && !repeated {
			response.Views = append(response.Views, view)
		}
		// The mark on an unknown owner stays: a loss may yet be committed, or records that must replace all that is cached.
		if view.GetUnknown() {
			stale.whole, stale.unknown = true, true
		} else {
			delete(s.stale, qmid)
		}
	}
	// Departures go first, since they free names.
	slices.SortFunc(response.Views, func(a, b *peerv1.View) int { return cmp.Compare(arrival(a), arrival(b)) })
	s.read = slices.DeleteFunc(s.read, func(l lookup) bool {
		if answer := r.answer(s, l); answer != nil {
			response.Answers = append(response.Answers, answer)
			return true
		}
		return time.Since(l.since) > lookupLifetime
	})
	return response
}

func arrival(view *peerv1.View) int {
	if ledger.Active(view.GetMember()) {
		return 1
	}
	return 0
}

// lost reports whether a cached version has lost a name, and nothing as new is served in its place.
// Without quorum this repository may have missed that the name was freed, and the same version taken.
func (r *Repository) lost(qmid string, version *peerv1.Version) bool {
	return r.status.Quorum && r.layers.Committed.Lost(qmid, version) && ledger.Compare(r.layers.Served.Member(qmid).GetVersion(), version) < 0
}

// behind reports whether the subscriber knows better than this repository, and so must not be told.
func (r *Repository) behind(s *subscriber, qmid string) bool {
	member, cached := r.layers.Served.Member(qmid), s.cached[qmid]
	order := ledger.Compare(member.GetVersion(), cached.version)
	current := r.status.Quorum && !s.mayBeAhead && !member.GetUnconfirmed()
	readmitted := r.layers.Served.Removal(qmid) != nil && order > 0
	return member != nil && (order < 0 || cached.gone && !current && !readmitted)
}

// view returns nil if there is nothing to tell. An owner that this repository has
// never heard of stays cached: the repository may be the one that has forgotten.
func (r *Repository) view(s *subscriber, qmid string, stale *staleness) *peerv1.View {
	cached, isCached := s.cached[qmid]
	owner := r.layers.Served.Owner(qmid)
	if owner == nil {
		if !isCached || cached.gone {
			return nil
		}
		if !stale.dropped && !r.layers.Served.Buried(qmid, cached.version) {
			return &peerv1.View{Qmid: qmid, Unknown: true}
		}
		s.cached[qmid] = cachedOwner{cached.version, true}
		return &peerv1.View{Qmid: qmid}
	}
	member := owner.Member
	view := &peerv1.View{Qmid: qmid, Member: member, Whole: stale.whole || !isCached || cached.gone, Serving: r.serving(member)}
	queues := slices.Collect(maps.Keys(stale.queues))
	if view.GetWhole() {
		queues = s.followedOf(owner)
	}
	change := ledger.Delta(owner, nil, queues)
	view.Queues, view.DeletedQueues = change.GetQueues(), change.GetDeletedQueues()
	if !isCached && len(queues) == 0 && qmid != s.qmid && member.GetServerId() == "" && !s.following(ledger.ManagerName(member.GetName())) {
		return nil
	}
	s.cached[qmid] = cachedOwner{version: member.GetVersion()}
	r.holders.Add(qmid, s)
	return view
}

func (s *subscriber) followedOf(owner *ledger.Owner) (queues []string) {
	if len(owner.Queues) < len(s.follows) {
		return slices.DeleteFunc(slices.Collect(maps.Keys(owner.Queues)), func(queue string) bool { return !s.following(ledger.QueueName(queue)) })
	}
	for name := range s.follows {
		if name.Kind == peerv1.Name_KIND_QUEUE && owner.Queues[name.Text] != nil {
			queues = append(queues, name.Text)
		}
	}
	return queues
}

// answer returns nil while all that could be said of the name would be a step back.
func (r *Repository) answer(s *subscriber, l lookup) *peerv1.Answer {
	answer, withheld := &peerv1.Answer{Lookup: l.id}, false
	var unconfirmed []string
	for qmid := range r.layers.Served.Holders(l.name) {
		switch member := r.layers.Served.Member(qmid); {
		case s.cached[qmid].gone:
		case member.GetUnconfirmed() && (l.name.Kind == peerv1.Name_KIND_QUEUE || s.stale[qmid] != nil):
			unconfirmed = append(unconfirmed, member.GetName())
		case s.stale[qmid] == nil:
			return answer
		default:
			withheld = true
		}
	}
	if len(unconfirmed) > 0 {
		if time.Since(l.since) < ownerPatience {
			return nil
		}
		answer.Withheld = ledger.DoubtProblem(r.config.Cluster, unconfirmed)
		return answer
	}
	// With quorum, and given time, the owner would have told it by now. So the owner is down, and the subscriber is right.
	if withheld && (!r.status.Quorum || time.Since(l.since) < ownerPatience) {
		return nil
	}
	if time.Since(s.suggested) > time.Second { // It reads every name.
		s.suggested, answer.Similar = time.Now(), name.Closest(l.name.Text, r.layers.Served.Names(l.name.Kind))
	}
	return answer
}
