package session

import (
	"context"

	"github.com/clusq/clusq/internal/access"
	"github.com/clusq/clusq/internal/authrec"
	"github.com/clusq/clusq/internal/dispatch"
	"github.com/clusq/clusq/internal/name"
	"github.com/clusq/clusq/internal/reason"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

// rightsFor leaves out PUT, which another queue manager's name can stand in for.
func rightsFor(options *clusqv1.Open) (rights authrec.Rights) {
	for right, asked := range map[authrec.Rights]bool{
		authrec.Get: options.GetInput(), authrec.Browse: options.GetBrowse(), authrec.Inquire: options.GetInquire(), authrec.Set: options.GetSet(),
	} {
		if asked {
			rights |= right
		}
	}
	return rights
}

// permitOpen comes before the name is looked up, so that a refusal does not tell which queues exist.
func permitOpen(user *access.Principal, queue string, options *clusqv1.Open) error {
	if options.GetOutput() {
		if err := user.PermitPut(queue, options.GetQueueManager()); err != nil {
			return err
		}
	}
	return user.Permit(authrec.Queue, queue, rightsFor(options))
}

// permitDynamicName keeps a user from taking a cluster queue's messages by making a local queue of its name.
func (s *Service) permitDynamicName(ctx context.Context, user *access.Principal, dynamicName string) error {
	if dynamicName == "" || name.Pattern(dynamicName).Generic() || user.Holds(authrec.Queue, dynamicName, authrec.Get) {
		return nil
	}
	if _, err := s.dispatcher.Describe(ctx, dynamicName); reason.Of(err) == reason.UnknownObject {
		return nil
	}
	return user.Permit(authrec.Queue, dynamicName, authrec.Get)
}

func (s *Service) prepareOne(ctx context.Context, user *access.Principal, o dispatch.Opening, m *clusqv1.Message) (*dispatch.Parcel, error) {
	if err := name.Check(o.Queue, name.MaxLength); err != nil {
		return nil, reason.Errorf(reason.BadObjectName, "%v", err)
	}
	if err := user.PermitPut(o.Queue, o.Manager); err != nil {
		return nil, err
	}
	if err := user.PermitReports(m); err != nil {
		return nil, err
	}
	o.User = user.Vouched()
	return s.dispatcher.PrepareOne(ctx, o, m)
}

// Readmit ends the connections that would not be admitted now as they are, and counts them.
func (s *Service) Readmit(ctx context.Context) (count int) {
	for _, c := range s.all() {
		if err := c.identity.user.Recheck(ctx); reason.Of(err) == reason.NotAuthorized {
			c.end(err)
			count++
		}
	}
	return count
}
