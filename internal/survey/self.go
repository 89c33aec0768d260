// Package survey gathers what every member of a cluster says of itself, for the doctor and the console.
package survey

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"time"

	"github.com/clusq/clusq/internal/access"
	"github.com/clusq/clusq/internal/authrec"
	"github.com/clusq/clusq/internal/doctor"
	"github.com/clusq/clusq/internal/history"
	"github.com/clusq/clusq/internal/object"
	"github.com/clusq/clusq/internal/queue"
	"github.com/clusq/clusq/internal/wake"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

// maxQueues bounds those in one report, not counting the dead-letter queue.
const maxQueues = 500

// Self makes this queue manager's own report.
type Self struct {
	doctor.Patient
	book history.Book[figure]
}

type figure struct {
	kind          figureKind
	name, partner string
}

type figureKind uint8

const (
	depth figureKind = iota
	puts
	gets
	sent
)

// Record keeps the history until ctx ends.
func (s *Self) Record(ctx context.Context) {
	for last := time.Now(); wake.Sleep(ctx, history.Step); {
		reading := history.Reading[figure]{Levels: map[figure]float32{}, Counts: map[figure]uint64{}}
		for _, q := range s.Tallies() {
			if name := q.Definition.Name; q.Depth > 0 || q.Puts+q.Gets > 0 {
				reading.Levels[figure{kind: depth, name: name}] = float32(q.Depth)
				reading.Counts[figure{kind: puts, name: name}], reading.Counts[figure{kind: gets, name: name}] = q.Puts, q.Gets
			}
		}
		for _, c := range s.Channels.Status() {
			if c.GetSender() {
				reading.Counts[figure{sent, c.GetName(), c.GetPartner()}] += uint64(c.GetMessages())
			}
		}
		s.book.Add(reading, time.Since(last))
		last = time.Now()
	}
}

func (s *Self) report(ctx context.Context, request *clusqv1.ReportRequest) *clusqv1.ReportResponse {
	room := s.Store.Room()
	own := &clusqv1.ReportResponse{
		QueueManager: s.Name, Qmid: s.QMID, Version: s.Version, Address: s.Address, UptimeSeconds: time.Since(s.Started).Seconds(), Clusters: s.Clusters(),
		DiskFreeBytes: room.Free, DiskTotalBytes: room.Total, DeadLetterQueue: s.Catalog.Manager().Text(object.DeadLetterQueue), HistoryStepSeconds: history.Step.Seconds(),
	}
	for _, cluster := range own.GetClusters() {
		if !cluster.GetFullRepository() || !slices.Contains(request.GetRosters(), cluster.GetName()) {
			// Whom it cannot call back is known to this repository alone.
			cluster.Members = slices.DeleteFunc(cluster.GetMembers(), func(m *clusqv1.MemberStatus) bool { return m.GetUnreachable() == "" })
		}
		for _, m := range cluster.GetMembers() {
			m.Queues = m.GetQueues()[:min(len(m.GetQueues()), maxQueues)]
		}
	}
	if request.GetExamine() {
		own.Examination = s.Examine(ctx)
	} else {
		user, deadLetterQueue := access.In(ctx), own.GetDeadLetterQueue()
		own.Links = s.links(user)
		own.Queues, own.QueuesLeftOut = s.queues(user, deadLetterQueue)
		own.DeadLettersHidden = deadLetterQueue != "" && !user.Holds(authrec.Queue, deadLetterQueue, authrec.Display)
	}
	return own
}

func (s *Self) queues(user *access.Principal, deadLetterQueue string) (all []*clusqv1.QueueReport, leftOut uint32) {
	tallies := map[string]queue.Tally{}
	for _, q := range s.Tallies() {
		tallies[q.Definition.Name] = q
	}
	definitions := slices.DeleteFunc(s.Catalog.Match(object.Queues, "*"), func(d *object.Definition) bool {
		idle := tallies[d.Name].Depth == 0 && s.book.Series(figure{kind: depth, name: d.Name}) == nil
		return d.Type == object.ModelQueue || idle && strings.HasPrefix(d.Name, "SYSTEM.") || !user.Holds(authrec.Queue, d.Name, authrec.Display)
	})
	slices.SortStableFunc(definitions, func(a, b *object.Definition) int { return cmp.Compare(tallies[b.Name].Depth, tallies[a.Name].Depth) })
	for i, d := range definitions {
		if i >= maxQueues && d.Name != deadLetterQueue { // Without that one, the console would say that there are no dead letters.
			continue
		}
		q := &clusqv1.QueueReport{Name: d.Name, Type: d.Type.Keyword, Description: d.Text(object.Description), Clusters: s.Membership.ClustersOf(d), PutDisabled: !d.On(object.Put)}
		if tally := tallies[d.Name]; d.Type == object.LocalQueue {
			q.GetDisabled, q.Transmission, q.OldestAgeSeconds = !d.On(object.Get), d.IsTransmissionQueue(), s.Queues.OldestAge(d.Name).Seconds()
			q.Depth, q.MaxDepth, q.Readers, q.Writers = int64(tally.Depth), int64(d.Int(object.MaxDepth)), uint32(tally.Readers), uint32(tally.Writers)
			series := func(kind figureKind) []float32 { return s.book.Series(figure{kind: kind, name: d.Name}) }
			q.DepthHistory, q.PutHistory, q.GetHistory = series(depth), series(puts), series(gets)
		}
		all = append(all, q)
	}
	return all, uint32(len(definitions) - len(all))
}

func (s *Self) links(user *access.Principal) (all []*clusqv1.LinkReport) {
	for _, link := range s.Links() {
		if user.Holds(authrec.Channel, link.GetChannel(), authrec.Display) {
			link.RateHistory = s.book.Series(figure{sent, link.GetChannel(), link.GetPartner()})
			all = append(all, link)
		}
	}
	return all
}
