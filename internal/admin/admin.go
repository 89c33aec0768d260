// Package admin serves administrators' calls over gRPC.
package admin

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/clusq/clusq/internal/access"
	"github.com/clusq/clusq/internal/command"
	"github.com/clusq/clusq/internal/deadletter"
	"github.com/clusq/clusq/internal/folder"
	"github.com/clusq/clusq/internal/leave"
	"github.com/clusq/clusq/internal/mqsc"
	"github.com/clusq/clusq/internal/reason"
	"github.com/clusq/clusq/internal/trace"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

// repliesPerPart keeps each part of a long result well under gRPC's default limit.
const repliesPerPart = 128

// Service is the gRPC service.
type Service struct {
	clusqv1.UnimplementedAdminServiceServer
	Processor *command.Processor
	Leaver    *leave.Leaver
	Folder    *folder.Folder
	Tracer    *trace.Tracer
	Letters   *deadletter.Handler
}

// Command runs MQSC commands.
func (s *Service) Command(request *clusqv1.CommandRequest, stream clusqv1.AdminService_CommandServer) error {
	return s.Processor.RunAll(stream.Context(), append([]string{request.GetText()}, request.GetMore()...), func(index int, response *clusqv1.CommandResponse) error {
		for replies := range slices.Chunk(response.GetReplies(), repliesPerPart) {
			if request.GetAsText() {
				layOut(replies)
			}
			if err := stream.Send(&clusqv1.CommandResponse{Outcome: response.GetOutcome(), Reason: response.GetReason(), Replies: replies, Index: uint32(index)}); err != nil {
				return err
			}
		}
		return nil
	})
}

func layOut(replies []*clusqv1.Reply) {
	for _, reply := range replies {
		if len(reply.GetAttributes()) > 0 {
			laidOut := mqsc.FormatReply(&clusqv1.Reply{Text: reply.GetText(), Attributes: reply.GetAttributes()})
			reply.Text, reply.Attributes = strings.TrimSuffix(laidOut, "\n"), nil
		}
	}
}

// Status describes the queue manager and its clusters.
func (s *Service) Status(context.Context, *clusqv1.StatusRequest) (*clusqv1.StatusResponse, error) {
	return s.Processor.Reporter.Status(), nil
}

// Explain says where a put would go.
func (s *Service) Explain(ctx context.Context, request *clusqv1.ExplainRequest) (*clusqv1.ExplainResponse, error) {
	return s.Processor.Dispatcher.Explain(ctx, request), nil
}

// Trace follows a probe.
func (s *Service) Trace(request *clusqv1.TraceRequest, stream clusqv1.AdminService_TraceServer) error {
	return s.Tracer.Trace(stream.Context(), s.Processor.Dispatcher, request, stream.Send)
}

// DeadLetters works on the dead-letter queue.
func (s *Service) DeadLetters(ctx context.Context, request *clusqv1.DeadLettersRequest) (*clusqv1.DeadLettersResponse, error) {
	response := s.Letters.Handle(ctx, request)
	if request.GetAction() != clusqv1.DeadLetterAction_DEAD_LETTER_ACTION_UNSPECIFIED {
		var failure error
		if response.GetFailure() != nil {
			failure = errors.New(response.GetFailure().GetCause())
		}
		access.In(ctx).Record(fmt.Sprintf("dead letters: %.500v", request), failure)
	}
	return response, nil
}

// Backup streams a backup.
func (s *Service) Backup(_ *clusqv1.BackupRequest, stream clusqv1.AdminService_BackupServer) error {
	access.In(stream.Context()).Record("take a backup", nil)
	return s.Folder.Backup(partWriter(func(part []byte) error { return stream.Send(&clusqv1.BackupResponse{Data: part}) }))
}

// Dump streams the configuration as MQSC.
func (s *Service) Dump(request *clusqv1.DumpRequest, stream clusqv1.AdminService_DumpServer) error {
	return s.Processor.Dump(partWriter(func(part []byte) error { return stream.Send(&clusqv1.DumpResponse{Data: part}) }), request.GetAll())
}

// partWriter sends what it is given in parts of a bounded size.
type partWriter func(part []byte) error

func (send partWriter) Write(data []byte) (written int, err error) {
	const partBytes = 1 << 20
	for part := range slices.Chunk(data, partBytes) {
		if err := send(part); err != nil {
			return written, err
		}
		written += len(part)
	}
	return written, nil
}

// Leave takes the queue manager out of a cluster.
func (s *Service) Leave(request *clusqv1.LeaveRequest, stream clusqv1.AdminService_LeaveServer) error {
	patience := time.Duration(min(request.GetDrainMillis(), math.MaxInt64/int64(time.Millisecond))) * time.Millisecond
	err := s.Leaver.Leave(stream.Context(), request.GetCluster(), patience, func(step string) {
		_ = stream.Send(&clusqv1.LeaveResponse{Kind: &clusqv1.LeaveResponse_Progress{Progress: step}}) // A failure ends the context.
	})
	access.In(stream.Context()).Record(fmt.Sprintf("leave the cluster %.48s", request.GetCluster()), err)
	if err != nil {
		return stream.Send(&clusqv1.LeaveResponse{Kind: &clusqv1.LeaveResponse_Failure{Failure: reason.Failure(err)}})
	}
	return nil
}
