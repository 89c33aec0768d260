package survey

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"sync"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/connectivity"
	"google.golang.org/grpc/status"

	"github.com/clusq/clusq/internal/access"
	"github.com/clusq/clusq/internal/name"
	"github.com/clusq/clusq/internal/pki"
	"github.com/clusq/clusq/internal/reason"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
	"github.com/clusq/clusq/transport"
)

const (
	// A connection is closed once no survey has used it for this long.
	lineLifetime = 30 * time.Second
	// maxReportBytes is far above what a report holds, and keeps a faulty member from filling our memory.
	maxReportBytes = 16 << 20
)

// Dial connects to another queue manager.
type Dial func(ctx context.Context, address string) (*grpc.ClientConn, error)

// lines keeps a connection to each member while somebody is watching, so that a look costs no handshakes.
type lines struct {
	mu   sync.Mutex
	open map[endpoint]*line
}

// endpoint has the QMID, since a certificate is checked only at the dial.
type endpoint struct{ qmid, address string }

type line struct {
	conn *grpc.ClientConn
	used time.Time
}

// find returns the kept connection if that works. Otherwise it keeps and returns fresh, which may be nil.
func (l *lines) find(at endpoint, fresh *grpc.ClientConn) *grpc.ClientConn {
	l.mu.Lock()
	defer l.mu.Unlock()
	if kept := l.open[at]; kept != nil {
		if kept.conn.GetState() == connectivity.Ready {
			if fresh != nil {
				_ = fresh.Close()
			}
			kept.used = time.Now()
			return kept.conn
		}
		_ = kept.conn.Close()
		delete(l.open, at)
	}
	if fresh != nil {
		l.open[at] = &line{fresh, time.Now()}
	}
	return fresh
}

func (l *lines) closeUnusedFor(age time.Duration) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for at, kept := range l.open {
		if time.Since(kept.used) >= age {
			_ = kept.conn.Close()
			delete(l.open, at)
		}
	}
}

// report tries each address in turn, as the principal of ctx.
func (l *lines) report(ctx context.Context, dial Dial, m *clusqv1.MemberStatus, request *clusqv1.ReportRequest, patience time.Duration) (*clusqv1.ReportResponse, *clusqv1.Silence) {
	var failures []string
	addresses, late := m.GetAddresses(), false
	for i, address := range addresses {
		if slices.Contains(addresses[:i], address) {
			continue
		}
		answer, err := l.reportAt(ctx, dial, address, request, patience)
		switch code := status.Code(err); {
		case err == nil && answer.GetQmid() == request.GetQmid():
			return answer, nil
		case err == nil:
			failures = append(failures, address+": the queue manager there is "+answer.GetQmid())
		case code == codes.PermissionDenied || code == codes.ResourceExhausted:
			return nil, &clusqv1.Silence{Qmid: request.GetQmid(), Cause: transport.Explain(cmp.Or(reason.FromStatus(err), err)), Refused: true}
		default:
			late = late || code == codes.DeadlineExceeded
			failures = append(failures, address+": "+transport.Explain(err))
		}
	}
	if late && m.GetLiveness() == clusqv1.Liveness_LIVENESS_ALIVE { // It is busy, or we are.
		return nil, &clusqv1.Silence{Qmid: request.GetQmid(), Cause: "it answers gossip, but has not reported in time", Refused: true}
	}
	return nil, &clusqv1.Silence{Qmid: request.GetQmid(), Cause: strings.Join(failures, "; ")}
}

func (l *lines) reportAt(ctx context.Context, dial Dial, address string, request *clusqv1.ReportRequest, patience time.Duration) (*clusqv1.ReportResponse, error) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	at := endpoint{request.GetQmid(), address}
	conn := l.find(at, nil)
	if conn == nil {
		fresh, err := dial(pki.ExpectingManager(ctx, name.ManagerOf(request.GetQmid())), address)
		if deadline, _ := ctx.Deadline(); err != nil && !time.Now().Before(deadline) {
			return nil, status.Error(codes.DeadlineExceeded, err.Error())
		} else if err != nil {
			return nil, err
		}
		conn = l.find(at, fresh)
	}
	return clusqv1.NewSurveyServiceClient(conn).Report(access.Forward(ctx), request, grpc.MaxCallRecvMsgSize(maxReportBytes))
}
