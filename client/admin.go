package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"google.golang.org/grpc"

	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

func (c *Conn) admin() clusqv1.AdminServiceClient {
	return clusqv1.NewAdminServiceClient(c.link.Load().grpc)
}

func (c *Conn) callFailed(ctx context.Context, err error) error {
	if refusal := refusalIn(err); refusal != nil {
		return refusal
	}
	if ctx.Err() != nil {
		return ctx.Err()
	}
	return unknownOutcome(c.link.Load().broken())
}

// each visits the parts of a streamed result. opening is the error with which the stream was opened.
func each[Part any](ctx context.Context, c *Conn, stream grpc.ServerStreamingClient[Part], opening error, visit func(*Part)) error {
	err := opening
	for err == nil {
		var part *Part
		if part, err = stream.Recv(); errors.Is(err, io.EOF) {
			return nil
		} else if err == nil {
			visit(part)
		}
	}
	return c.callFailed(ctx, err)
}

// Command runs one MQSC command. A command that is refused is no error: see the response's outcome.
func (c *Conn) Command(ctx context.Context, text string) (*clusqv1.CommandResponse, error) {
	responses, err := c.Commands(ctx, CommandOptions{}, text)
	if err != nil {
		return nil, err
	}
	return responses[0], nil
}

// CommandOptions says how commands are answered.
type CommandOptions struct {
	// AsText puts each reply's attributes into its text, in runmqsc's columns.
	AsText bool
}

// Commands runs MQSC commands in order, and goes on after one that is refused. They share one wait for the
// clusters to commit their changes. After an error it returns the first few responses, or none.
func (c *Conn) Commands(ctx context.Context, options CommandOptions, texts ...string) (responses []*clusqv1.CommandResponse, err error) {
	if err := checkText(clusqv1.Reason_REASON_COMMAND_FAILED, texts...); err != nil || len(texts) == 0 {
		return nil, err
	}
	stream, err := c.admin().Command(ctx, &clusqv1.CommandRequest{Text: texts[0], More: texts[1:], AsText: options.AsText})
	err = each(ctx, c, stream, err, func(part *clusqv1.CommandResponse) {
		if last := len(responses) - 1; last >= 0 && responses[last].GetIndex() == part.GetIndex() {
			responses[last].Replies = append(responses[last].Replies, part.GetReplies()...)
		} else {
			responses = append(responses, part)
		}
	})
	if err == nil && len(responses) != len(texts) {
		err = fmt.Errorf("the queue manager has answered %d of %d commands; upgrade it", len(responses), len(texts))
	}
	return responses, err
}

// Status describes the queue manager and its clusters.
func (c *Conn) Status(ctx context.Context) (*clusqv1.StatusResponse, error) {
	response, err := c.admin().Status(ctx, &clusqv1.StatusRequest{})
	if err != nil {
		return nil, c.callFailed(ctx, err)
	}
	return response, nil
}

// Doctor has the queue manager examine every member of its clusters, and says what is wrong or risky.
func (c *Conn) Doctor(ctx context.Context) (*clusqv1.DoctorResponse, error) {
	diagnosis, err := clusqv1.NewSurveyServiceClient(c.link.Load().grpc).Doctor(ctx, &clusqv1.DoctorRequest{})
	if err != nil {
		return nil, c.callFailed(ctx, err)
	}
	return diagnosis, nil
}

// Backup writes a backup of the running queue manager, as of one moment. It is whole only if this returns nil.
func (c *Conn) Backup(ctx context.Context, to io.Writer) error {
	return download(ctx, c, to, (*clusqv1.BackupResponse).GetData, func(ctx context.Context) (clusqv1.AdminService_BackupClient, error) {
		return c.admin().Backup(ctx, &clusqv1.BackupRequest{})
	})
}

// DumpOptions says what a dump has.
type DumpOptions struct {
	// All adds the objects and attributes that a new queue manager has anyway.
	All bool
}

// Dump writes the configuration, without its secrets, as an MQSC script. It is whole only if this returns nil.
func (c *Conn) Dump(ctx context.Context, to io.Writer, options DumpOptions) error {
	return download(ctx, c, to, (*clusqv1.DumpResponse).GetData, func(ctx context.Context) (clusqv1.AdminService_DumpClient, error) {
		return c.admin().Dump(ctx, &clusqv1.DumpRequest{All: options.All})
	})
}

func download[Part any](ctx context.Context, c *Conn, to io.Writer, data func(*Part) []byte, open func(context.Context) (grpc.ServerStreamingClient[Part], error)) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	var writing error
	stream, err := open(ctx)
	err = each(ctx, c, stream, err, func(part *Part) {
		if writing == nil {
			_, writing = to.Write(data(part))
		}
		if writing != nil {
			cancel()
		}
	})
	return cmp.Or(writing, err)
}

// LeaveOptions says how a queue manager leaves a cluster.
type LeaveOptions struct {
	// Cluster may be empty if it is in only one.
	Cluster string
	// Wait is how long its messages may take to drain.
	Wait time.Duration
	// Progress, if set, is told of each step.
	Progress func(step string)
}

// Leave suspends the queue manager, drains its channels and withdraws it from a cluster.
// It fails, and the queue manager stays a member, while messages would be stranded.
func (c *Conn) Leave(ctx context.Context, options LeaveOptions) error {
	if err := checkText(clusqv1.Reason_REASON_COMMAND_FAILED, options.Cluster); err != nil {
		return err
	}
	var refusal error
	stream, err := c.admin().Leave(ctx, &clusqv1.LeaveRequest{Cluster: options.Cluster, DrainMillis: options.Wait.Milliseconds()})
	err = each(ctx, c, stream, err, func(part *clusqv1.LeaveResponse) {
		if refusal = errorOf(part.GetFailure()); refusal == nil && options.Progress != nil {
			options.Progress(part.GetProgress())
		}
	})
	return errors.Join(refusal, err)
}
