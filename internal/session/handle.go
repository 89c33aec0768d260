package session

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/clusq/clusq/internal/access"
	"github.com/clusq/clusq/internal/authrec"
	"github.com/clusq/clusq/internal/dispatch"
	"github.com/clusq/clusq/internal/name"
	"github.com/clusq/clusq/internal/object"
	"github.com/clusq/clusq/internal/queue"
	"github.com/clusq/clusq/internal/reason"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

// handle is an open queue.
type handle struct {
	options *clusqv1.Open
	queue   string // As opened, or the dynamic queue that a model has made.
	base    string // The local queue that it reads, which an alias may have led to.
	writer  *dispatch.Writer
	reader  *queue.Reader
	dispose func() // Deletes a temporary queue.
	failure error  // With stop_on_failure, what every later put gets.
	origin  origin
	// madePermanent is true if the open has made its queue from a PERMDYN model.
	madePermanent bool

	// The last browse, which a Cancel can take back.
	lastLook     *queue.Look
	lastLookCall uint64
}

func (h *handle) close() {
	if h.writer != nil {
		h.writer.Close()
	}
	if h.reader != nil {
		h.reader.Close()
	}
	if h.dispose != nil {
		h.dispose()
	}
}

func (c *connection) open(ctx context.Context, options *clusqv1.Open, answer *clusqv1.Answer) error {
	h := &handle{options: options, queue: options.GetQueue(), origin: c.journal.origin(answer.GetId())}
	err := c.register(nil)
	if err == nil {
		err = c.service.attach(access.With(ctx, c.identity.user), h, c.identity.Application)
	}
	if h.reader != nil {
		h.reader.Allowance = c.unread
	}
	opened := &clusqv1.Opened{Queue: h.queue, Temporary: h.dispose != nil}
	if err == nil && h.writer != nil {
		opened.Bond = h.writer.Bond()
	}
	if err == nil && (h.madePermanent || h.dispose != nil) {
		err = c.identity.user.Own(h.queue, h.madePermanent)
	}
	if err == nil {
		err = c.register(h)
	}
	if err != nil {
		h.close()
		err = errors.Join(err, c.service.unmake(h))
	}
	answer.Result = &clusqv1.Answer_Opened{Opened: opened}
	return err
}

// register only checks for room if h is nil.
func (c *connection) register(h *handle) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if limit := c.service.catalog.Manager().Int(object.MaxHandles); len(c.handles) >= limit {
		return reason.Errorf(reason.TooManyHandles, "this connection has %d queues open; close some, or raise the queue manager's MAXHANDS", limit)
	}
	if h == nil {
		return nil
	}
	if number := h.options.GetHandle(); number == 0 || c.handles[number] != nil {
		return reason.Errorf(reason.BadHandle, "an open needs a handle number above 0 that is not in use")
	}
	c.handles[h.options.GetHandle()] = h
	return nil
}

var accesses = map[clusqv1.Sharing]queue.Access{
	clusqv1.Sharing_SHARING_UNSPECIFIED: queue.AsDefined, clusqv1.Sharing_SHARING_SHARED: queue.Shared, clusqv1.Sharing_SHARING_EXCLUSIVE: queue.Exclusive,
}

func (s *Service) attach(ctx context.Context, h *handle, application string) (err error) {
	options, own := h.options, s.catalog.Manager().Name
	manager, reads := options.GetQueueManager(), options.GetInput() || options.GetBrowse()
	needsLocal, here := reads || options.GetSet() || options.GetInquire(), manager == "" || manager == own
	user := access.In(ctx)
	sharing, knownSharing := accesses[options.GetSharing()]
	if err := name.Check(h.queue, name.MaxLength); err != nil {
		return reason.Errorf(reason.BadObjectName, "%v", err)
	}
	if err := cmp.Or(permitOpen(user, h.queue, options), s.catalog.CheckOpen(h.queue)); err != nil {
		return err
	}
	local := s.catalog.Get(object.Queues, h.queue)
	switch {
	case !needsLocal && !options.GetOutput() || !knownSharing:
		return reason.Errorf(reason.BadOptions, "an open needs at least one of output, input, browse, inquire and set, and a sharing that this queue manager knows")
	case needsLocal && !here:
		return reason.Errorf(reason.WrongTypeForOption, "only a queue on %s itself can be opened for more than output; connect to %.48s", own, manager)
	case (reads || options.GetSet()) && local == nil:
		return s.notLocal(h.queue)
	case needsLocal && local == nil:
		if _, err := s.dispatcher.Describe(ctx, h.queue); err != nil {
			return err
		}
	case here && local != nil && local.Type == object.ModelQueue:
		if err := s.permitDynamicName(ctx, user, options.GetDynamicName()); err != nil {
			return err
		}
		if err := s.makeDynamic(h, local); err != nil {
			return err
		}
	}
	if reads || needsLocal && local != nil && local.Type.Attribute(object.MaxDepth) != nil {
		manager = own // Output then goes to the same instance.
	}
	if !options.GetInput() {
		sharing = queue.BrowseOnly
	}
	if reads {
		if h.base, err = s.baseOf(h.queue); err == nil {
			h.reader, err = s.queues.OpenReader(h.base, sharing)
		}
	}
	if err == nil && options.GetOutput() {
		h.writer, err = s.dispatcher.Open(ctx, dispatch.Opening{Queue: h.queue, Manager: manager, Binding: options.GetBinding(), Bonds: options.GetBonds(), Application: application, User: user.Vouched()})
	}
	return err
}

// baseOf follows an alias to the queue that it lets an application read.
func (s *Service) baseOf(queueName string) (string, error) {
	d := s.catalog.Get(object.Queues, queueName)
	if d != nil && d.Type == object.AliasQueue {
		alias, target := queueName, d.Text(object.Target)
		switch queueName, d = target, s.catalog.Get(object.Queues, target); {
		case d == nil:
			return "", reason.Errorf(reason.UnknownAliasTarget, "the alias %s cannot be read: %v", alias, s.notLocal(cmp.Or(target, "' '")))
		case d.Type == object.AliasQueue || d.Type == object.ModelQueue:
			return "", reason.Errorf(reason.WrongAliasTarget, "the alias %s leads to %v, and so cannot be read; give it a local queue as its TARGET", alias, d)
		}
	}
	if d != nil && d.Type == object.RemoteQueue {
		return "", reason.Errorf(reason.WrongTypeForOption, "%s is a remote definition, which takes only puts; messages are got where the queue is", queueName)
	}
	return queueName, nil
}

// checkAlias fails if a handle reads through an alias that has GET(DISABLED).
func (s *Service) checkAlias(h *handle) error {
	if h.base == "" || h.base == h.queue {
		return nil
	}
	if d := s.catalog.Get(object.Queues, h.queue); d != nil && d.Type == object.AliasQueue && !d.On(object.Get) {
		return reason.Errorf(reason.GetInhibited, "queue %s has GET(DISABLED); enable it with ALTER %v GET(ENABLED)", d.Name, d)
	}
	return nil
}

func (s *Service) notLocal(queueName string) error {
	hint := name.Suggest(queueName, slices.Values(s.catalog.Names(object.Queues)))
	if hosts := s.dispatcher.KnownHosts(queueName); len(hosts) > 0 {
		hint = "; messages are got where the queue is, so connect to " + strings.Join(hosts, " or ")
	}
	return reason.Errorf(reason.UnknownObject, "no queue %s on %s%s", queueName, s.catalog.Manager().Name, hint)
}

func (c *connection) find(number uint64) (*handle, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if h := c.handles[number]; h != nil {
		return h, nil
	}
	return nil, reason.Errorf(reason.BadHandle, "handle %d is not open; open the queue again", number)
}

// closeHandle closes it even if the queue cannot be deleted.
func (c *connection) closeHandle(request *clusqv1.Close) error {
	h, err := c.find(request.GetHandle())
	if err != nil {
		return err
	}
	c.mu.Lock()
	delete(c.handles, request.GetHandle())
	c.mu.Unlock()
	h.origin.forget()
	if h.close(); h.dispose != nil || !request.GetDelete() {
		return nil
	}
	user := c.identity.user
	if err := user.Permit(authrec.Queue, h.queue, authrec.Delete); err != nil {
		return err
	}
	if err := c.service.deletePermanent(h.queue, request.GetPurge()); err != nil {
		return err
	}
	user.Record("delete the dynamic queue "+h.queue, nil)
	return user.Disown(h.queue)
}
