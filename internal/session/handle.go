package session

import (
	"context"
	"slices"
	"strings"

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
	writer  *dispatch.Writer
	reader  *queue.Reader
	failure error // With stop_on_failure, what every later put gets.
}

func (h *handle) close() {
	if h.writer != nil {
		h.writer.Close()
	}
	if h.reader != nil {
		h.reader.Close()
	}
}

func (c *connection) open(ctx context.Context, options *clusqv1.Open, answer *clusqv1.Answer) error {
	h := &handle{options: options}
	err := c.attach(ctx, h)
	if err == nil {
		c.mu.Lock()
		defer c.mu.Unlock()
		if limit := c.service.catalog.Manager().Int(object.MaxHandles); len(c.handles) >= limit {
			err = reason.Errorf(reason.TooManyHandles, "this connection has %d queues open; close some, or raise the queue manager's MAXHANDS", limit)
		}
	}
	if err != nil {
		h.close()
		return err
	}
	c.lastHandle++
	c.handles[c.lastHandle] = h
	answer.Result = &clusqv1.Answer_Opened{Opened: &clusqv1.Opened{Handle: c.lastHandle}}
	return nil
}

func (c *connection) attach(ctx context.Context, h *handle) (err error) {
	options, own := h.options, c.service.catalog.Manager().Name
	manager, reads := options.GetQueueManager(), options.GetInput() || options.GetBrowse()
	if err := name.Check(options.GetQueue(), name.MaxLength); err != nil {
		return reason.Errorf(reason.BadObjectName, "%v", err)
	}
	switch {
	case !reads && !options.GetOutput():
		return reason.Errorf(reason.BadOptions, "an open needs at least one of output, input and browse")
	case reads && manager != "" && manager != own:
		return reason.Errorf(reason.WrongTypeForOption, "messages can be got only from a queue on %s itself; connect to %.48s", own, manager)
	case reads:
		manager = own // Output then goes to the same instance.
		if h.reader, err = c.service.queues.OpenReader(options.GetQueue(), options.GetInput()); reason.Of(err) == reason.UnknownObject {
			return c.notLocal(options.GetQueue())
		}
	}
	if err == nil && options.GetOutput() {
		h.writer, err = c.service.dispatcher.Open(ctx, options.GetQueue(), manager, options.GetBinding())
	}
	return err
}

func (c *connection) notLocal(queueName string) error {
	hint := name.Suggest(queueName, slices.Values(c.service.catalog.Names(object.Queues)))
	if hosts := c.service.dispatcher.KnownHosts(queueName); len(hosts) > 0 {
		hint = "; messages are got where the queue is, so connect to " + strings.Join(hosts, " or ")
	}
	return reason.Errorf(reason.UnknownObject, "no queue %s on %s%s", queueName, c.service.catalog.Manager().Name, hint)
}

func (c *connection) find(number uint64) (*handle, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if h := c.handles[number]; h != nil {
		return h, nil
	}
	return nil, reason.Errorf(reason.BadHandle, "handle %d is not open; open the queue again", number)
}

func (c *connection) closeHandle(number uint64) error {
	h, err := c.find(number)
	if err != nil {
		return err
	}
	h.close()
	c.mu.Lock()
	defer c.mu.Unlock()
	delete(c.handles, number)
	return nil
}
