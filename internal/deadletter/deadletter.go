// Package deadletter is the dead-letter queue's handler.
package deadletter

import (
	"bytes"
	"cmp"
	"context"
	"log/slog"
	"maps"
	"slices"
	"strings"

	"github.com/clusq/clusq/internal/catalog"
	"github.com/clusq/clusq/internal/descriptor"
	"github.com/clusq/clusq/internal/dispatch"
	"github.com/clusq/clusq/internal/name"
	"github.com/clusq/clusq/internal/object"
	"github.com/clusq/clusq/internal/queue"
	"github.com/clusq/clusq/internal/reason"
	"github.com/clusq/clusq/internal/store"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
	"github.com/clusq/clusq/routing"
)

// maxGroups bounds one call. Messages of further groups are left alone, and the call says so.
const maxGroups = 4096

// Handler has the parts that it works on.
type Handler struct {
	Store      *store.Store
	Catalog    *catalog.Catalog
	Queues     *queue.Set
	Dispatcher *dispatch.Dispatcher
	Log        *slog.Logger
}

type groupKey struct {
	reason reason.Code
	to     routing.Name
}

// round is one call.
type round struct {
	*Handler
	request  *clusqv1.DeadLettersRequest
	groups   map[groupKey]*clusqv1.DeadLetterGroup
	overflow bool
	handles  map[routing.Name]*handle
}

// handle keeps the messages for one destination together and in order, as far as its DEFBIND asks for that.
type handle struct {
	writer *dispatch.Writer
	err    error
}

// Handle goes once through the messages that are on the dead-letter queue now. Each move is atomic.
func (h *Handler) Handle(ctx context.Context, request *clusqv1.DeadLettersRequest) *clusqv1.DeadLettersResponse {
	r := &round{Handler: h, request: request, groups: map[groupKey]*clusqv1.DeadLetterGroup{}, handles: map[routing.Name]*handle{}}
	response := &clusqv1.DeadLettersResponse{DeadLetterQueue: h.Catalog.Manager().Text(object.DeadLetterQueue)}
	if err := r.run(ctx, response.GetDeadLetterQueue()); err != nil {
		response.Failure = reason.Failure(err)
	}
	response.Groups = slices.SortedFunc(maps.Values(r.groups), func(a, b *clusqv1.DeadLetterGroup) int {
		return cmp.Or(cmp.Compare(a.GetReason(), b.GetReason()), cmp.Compare(a.GetQueue(), b.GetQueue()), cmp.Compare(a.GetQueueManager(), b.GetQueueManager()))
	})
	for _, g := range response.GetGroups() {
		if g.GetDone() > 0 {
			h.Log.Warn("an administrator has taken dead letters off their queue", "action", request.GetAction(), "count", g.GetDone(), "reason", int(g.GetReason()), "queue", g.GetQueue())
		}
	}
	return response
}

func (r *round) check(queueName string) error {
	_, known := clusqv1.DeadLetterAction_name[int32(r.request.GetAction())]
	switch forwards := r.request.GetAction() == clusqv1.DeadLetterAction_DEAD_LETTER_ACTION_FORWARD; {
	case queueName == "":
		return reason.Errorf(reason.UnknownObject, "this queue manager has no dead-letter queue; name one with ALTER QMGR DEADQ")
	case !known || forwards != (r.request.GetToQueue() != "") || !forwards && r.request.GetToQueueManager() != "":
		return reason.Errorf(reason.BadOptions, "dead letters can be listed, retried, discarded or forwarded; only the last takes a destination, and needs one")
	case r.discardsAll() && !r.request.GetAll():
		return reason.Errorf(reason.BadOptions, "that would discard every dead letter; narrow it by reason, queue or message_id, or set all")
	case forwards && r.leadsTo(queueName):
		return reason.Errorf(reason.BadOptions, "%s is the dead-letter queue itself, where the messages would only lose their reasons; forward them to another", r.request.GetToQueue())
	case !descriptor.Pad(&r.request.MessageId):
		return reason.Errorf(reason.BadOptions, "a message id has at most %d bytes", descriptor.IDBytes)
	}
	return nil
}

// discardsAll reports whether the request is a discard that nothing narrows.
func (r *round) discardsAll() bool {
	return r.request.GetAction() == clusqv1.DeadLetterAction_DEAD_LETTER_ACTION_DISCARD &&
		r.request.GetReason() == 0 && strings.TrimSuffix(r.request.GetQueue(), "*") == "" && len(r.request.GetMessageId()) == 0
}

// leadsTo reports whether a forward would end on the given local queue.
func (r *round) leadsTo(queueName string) bool {
	path, err := r.Dispatcher.Path(routing.Name{Queue: r.request.GetToQueue(), Manager: r.request.GetToQueueManager()})
	return err == nil && path.End == routing.AtLocalQueue && path.To.Queue == queueName
}

func (r *round) run(ctx context.Context, queueName string) error {
	err := r.check(queueName)
	defer func() {
		for _, h := range r.handles {
			if h.writer != nil {
				h.writer.Close()
			}
		}
	}()
	sieve := r.Queues.NewSieve(queueName).OnlyPresent()
	for more := true; more && err == nil; err = cmp.Or(err, ctx.Err()) {
		more, err = sieve.Pass(r.wanted, func(m *clusqv1.Message) queue.Move { return r.move(ctx, m) })
	}
	if err == nil && r.overflow {
		return reason.Errorf(reason.ResourceProblem, "only the first %d kinds of dead letter are covered; narrow the call by reason or by queue", maxGroups)
	}
	return err
}

func keyOf(m *clusqv1.Message) groupKey {
	letter := m.GetDeadLetter()
	return groupKey{letter.GetReason(), routing.Name{Queue: letter.GetQueue(), Manager: letter.GetQueueManager()}}
}

// wanted counts each message that the request covers.
func (r *round) wanted(encoded []byte) bool {
	m := queue.Decode(r.Store, encoded)
	key, request := keyOf(m), r.request
	if request.GetReason() != 0 && request.GetReason() != key.reason || request.GetQueue() != "" && !name.Pattern(request.GetQueue()).Matches(key.to.Queue) ||
		len(request.GetMessageId()) > 0 && !bytes.Equal(request.GetMessageId(), m.GetId()) {
		return false
	}
	since := cmp.Or(m.GetDeadLetter().GetUnixNanos(), m.GetPutUnixNanos())
	if r.groups[key] == nil && len(r.groups) == maxGroups {
		r.overflow = true
		return false
	}
	if r.groups[key] == nil {
		r.groups[key] = &clusqv1.DeadLetterGroup{Reason: key.reason, Queue: key.to.Queue, QueueManager: key.to.Manager, OldestUnixNanos: since}
	}
	g := r.groups[key]
	g.Count, g.OldestUnixNanos = g.GetCount()+1, min(g.GetOldestUnixNanos(), since)
	return request.GetAction() != clusqv1.DeadLetterAction_DEAD_LETTER_ACTION_UNSPECIFIED
}

func (r *round) move(ctx context.Context, m *clusqv1.Message) queue.Move {
	key := keyOf(m)
	g := r.groups[key]
	done := func(err error) {
		if err == nil {
			g.Done++
		} else if g.GetFailure() == nil {
			g.Failure = reason.Failure(err)
		}
	}
	switch r.request.GetAction() {
	case clusqv1.DeadLetterAction_DEAD_LETTER_ACTION_DISCARD:
		return queue.Move{Done: done}
	case clusqv1.DeadLetterAction_DEAD_LETTER_ACTION_FORWARD:
		key.to = routing.Name{Queue: r.request.GetToQueue(), Manager: r.request.GetToQueueManager()}
	default:
		if m.GetUnbound() {
			key.to.Manager = "" // Its application has not asked for this instance.
		}
	}
	parcel, err := r.resend(ctx, key.to, m)
	if err != nil {
		done(err)
		return queue.Move{Stay: true}
	}
	return queue.Move{Parcel: parcel, Done: done}
}

func (r *round) resend(ctx context.Context, to routing.Name, m *clusqv1.Message) (*dispatch.Parcel, error) {
	if to.Queue == "" {
		return nil, reason.Errorf(reason.UnknownObject, "an application has put it here, so it has no destination to retry; forward it")
	}
	h := r.handles[to]
	if h == nil {
		h = &handle{}
		h.writer, h.err = r.Dispatcher.Open(ctx, dispatch.Opening{Queue: to.Queue, Manager: to.Manager})
		r.handles[to] = h
	}
	if h.err != nil {
		return nil, h.err
	}
	m.DeadLetter, m.BackoutCount = nil, 0
	return h.writer.Resend(ctx, m)
}
