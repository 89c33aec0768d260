package survey

import (
	"context"
	"maps"
	"slices"
	"sync"

	"google.golang.org/protobuf/proto"

	"github.com/clusq/clusq/internal/doctor"
	"github.com/clusq/clusq/internal/reason"
	"github.com/clusq/clusq/internal/wake"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

// What a peek shows.
const (
	maxGlimpses     = 50
	maxGlimpseBytes = 4 << 10 // Of a body, and again of the properties.
)

// Service is the gRPC service, and what the HTTP routes call.
type Service struct {
	clusqv1.UnimplementedSurveyServiceServer
	Self *Self
	// Dial is nil under --no-channels.
	Dial  Dial
	lines lines
}

// Start begins the history. stop is called once no survey is under way.
func (s *Service) Start() (stop func()) {
	s.lines.open = map[endpoint]*line{}
	ctx, cancel := context.WithCancel(context.Background())
	var workers sync.WaitGroup
	workers.Go(func() { s.Self.Record(ctx) })
	workers.Go(func() {
		for wake.Sleep(ctx, lineLifetime) {
			s.lines.closeUnusedFor(lineLifetime)
		}
		s.lines.closeUnusedFor(0)
	})
	return func() {
		cancel()
		workers.Wait()
	}
}

// Report gives a caller that means another queue manager only this one's name and QMID.
func (s *Service) Report(ctx context.Context, request *clusqv1.ReportRequest) (*clusqv1.ReportResponse, error) {
	if request.GetQmid() != "" && request.GetQmid() != s.Self.QMID {
		return &clusqv1.ReportResponse{QueueManager: s.Self.Name, Qmid: s.Self.QMID}, nil
	}
	return s.Self.report(ctx, request), nil
}

// Doctor examines every member, even one that gossip calls down.
func (s *Service) Doctor(ctx context.Context, _ *clusqv1.DoctorRequest) (*clusqv1.DoctorResponse, error) {
	return doctor.Diagnose(s.take(ctx, examination)), nil
}

// Peek shows the first messages of a queue.
func (s *Service) Peek(ctx context.Context, request *clusqv1.PeekRequest) (*clusqv1.PeekResponse, error) {
	response := &clusqv1.PeekResponse{}
	err := s.Self.Sessions.Visit("console", request.GetQueue()).Browse(ctx, &clusqv1.Selector{}, maxGlimpses, func(m *clusqv1.Message) {
		response.Messages = append(response.Messages, glimpse(m))
	})
	if err != nil {
		response.Failure = reason.Failure(err)
	}
	return response, nil
}

// glimpse cuts m, and lets go of the rest of its body.
func glimpse(m *clusqv1.Message) *clusqv1.Glimpse {
	g := &clusqv1.Glimpse{Message: m, BodyBytes: uint32(len(m.GetBody()))}
	m.Body = slices.Clone(m.GetBody()[:min(len(m.GetBody()), maxGlimpseBytes)])
	room := maxGlimpseBytes
	for _, key := range slices.Sorted(maps.Keys(m.GetProperties())) {
		if size := len(key) + proto.Size(m.GetProperties()[key]); size <= room {
			room -= size
		} else {
			delete(m.Properties, key)
			g.PropertiesLeftOut++
		}
	}
	return g
}
