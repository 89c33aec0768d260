package survey

import (
	"cmp"
	"context"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

// maxAsked bounds the members that one survey waits for at a time.
const maxAsked = 64

// effort is how hard a survey tries.
type effort struct {
	examine bool
	// patience is for one member, and limit for one round of all of them.
	patience, limit time.Duration
}

var (
	glance      = effort{patience: 2 * time.Second, limit: 5 * time.Second}
	examination = effort{examine: true, patience: 5 * time.Second, limit: 20 * time.Second}
)

// round is one survey.
type round struct {
	*Service
	look  effort
	asked map[string]bool

	mu     sync.Mutex
	survey *clusqv1.Survey
}

// Glance asks every member that gossip does not call down for its queues and channels.
func (s *Service) Glance(ctx context.Context) *clusqv1.Survey { return s.take(ctx, glance) }

// take asks the members that are known here, and then those that the full repositories among them have listed.
func (s *Service) take(ctx context.Context, look effort) *clusqv1.Survey {
	own := s.Self.report(ctx, &clusqv1.ReportRequest{Examine: look.examine})
	r := &round{Service: s, look: look, asked: map[string]bool{s.Self.QMID: true}}
	r.survey = &clusqv1.Survey{Qmid: s.Self.QMID, Clusters: s.Self.Clusters(), Reports: []*clusqv1.ReportResponse{own}}
	for _, cluster := range r.survey.GetClusters() {
		if !cluster.GetFullRepository() {
			r.survey.Unlisted = append(r.survey.Unlisted, cluster.GetName())
		}
	}
	for range 2 {
		r.askAll(ctx)
		r.learnMembers()
	}
	slices.SortFunc(r.survey.Reports, func(a, b *clusqv1.ReportResponse) int { return cmp.Compare(a.GetQueueManager(), b.GetQueueManager()) })
	slices.SortFunc(r.survey.Silences, func(a, b *clusqv1.Silence) int { return cmp.Compare(a.GetQmid(), b.GetQmid()) })
	return r.survey
}

func (r *round) askAll(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, r.look.limit)
	defer cancel()
	request := &clusqv1.ReportRequest{Rosters: slices.Clone(r.survey.GetUnlisted()), Examine: r.look.examine}
	members := map[string]*clusqv1.MemberStatus{}
	for _, cluster := range r.survey.GetClusters() {
		for _, m := range cluster.GetMembers() {
			if known := members[m.GetQmid()]; known != nil {
				known.Addresses = append(known.Addresses, m.GetAddresses()...)
			} else if !r.asked[m.GetQmid()] {
				members[m.GetQmid()] = &clusqv1.MemberStatus{Name: m.GetName(), Qmid: m.GetQmid(), Liveness: m.GetLiveness(), Addresses: slices.Clone(m.GetAddresses())}
			}
		}
	}
	var asking errgroup.Group
	asking.SetLimit(maxAsked)
	for qmid, m := range members {
		r.asked[qmid] = true
		asking.Go(func() error {
			answer, silence := r.ask(ctx, m, &clusqv1.ReportRequest{Qmid: qmid, Rosters: request.GetRosters(), Examine: request.GetExamine()})
			r.mu.Lock()
			defer r.mu.Unlock()
			if silence != nil {
				r.survey.Silences = append(r.survey.Silences, silence)
			} else {
				r.survey.Reports = append(r.survey.Reports, answer)
			}
			return nil
		})
	}
	_ = asking.Wait() // None fails.
}

func (r *round) ask(ctx context.Context, m *clusqv1.MemberStatus, request *clusqv1.ReportRequest) (*clusqv1.ReportResponse, *clusqv1.Silence) {
	switch liveness := m.GetLiveness(); {
	case r.Dial == nil:
		return nil, &clusqv1.Silence{Qmid: m.GetQmid(), Cause: "nobody is dialled under --no-channels", Refused: true}
	case liveness == clusqv1.Liveness_LIVENESS_LEFT && !r.look.examine:
		return nil, &clusqv1.Silence{Qmid: m.GetQmid(), Cause: "it has been stopped"}
	case liveness == clusqv1.Liveness_LIVENESS_DEAD && !r.look.examine:
		return nil, &clusqv1.Silence{Qmid: m.GetQmid(), Cause: "it does not answer gossip"}
	}
	return r.lines.report(ctx, r.Dial, m, request, r.look.patience)
}

// learnMembers moves what the full repositories have said of members into the survey's own lists.
func (r *round) learnMembers() {
	for _, cluster := range r.survey.GetClusters() {
		known := map[string]*clusqv1.MemberStatus{}
		for _, m := range cluster.GetMembers() {
			known[m.GetQmid()] = m
		}
		for _, answer := range r.survey.GetReports() {
			at := slices.IndexFunc(answer.GetClusters(), func(c *clusqv1.ClusterStatus) bool { return c.GetName() == cluster.GetName() })
			if at < 0 || !answer.GetClusters()[at].GetFullRepository() {
				continue
			}
			r.survey.Unlisted = slices.DeleteFunc(r.survey.Unlisted, func(name string) bool { return name == cluster.GetName() })
			for _, m := range answer.GetClusters()[at].GetMembers() {
				if ours := known[m.GetQmid()]; ours == nil {
					known[m.GetQmid()], cluster.Members = m, append(cluster.Members, m)
				} else if ours.Unreachable = cmp.Or(ours.GetUnreachable(), m.GetUnreachable()); len(m.GetQueues()) > len(ours.GetQueues()) {
					ours.Queues = m.GetQueues()
				}
			}
		}
		slices.SortFunc(cluster.Members, func(a, b *clusqv1.MemberStatus) int { return cmp.Compare(a.GetName(), b.GetName()) })
	}
	for _, answer := range r.survey.GetReports() {
		for _, cluster := range answer.GetClusters() {
			cluster.Members = nil
		}
	}
}
