package rest

import (
	"cmp"
	"context"
	"math"
	"net/http"
	"strings"
	"time"

	"github.com/clusq/clusq/internal/reason"
	"github.com/clusq/clusq/internal/session"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

const (
	// application is the origin of the messages that are put here.
	application = "REST"

	defaultListed = 10
	maxListed     = 100_000
)

// call is a messaging request whose path and query have been checked.
type call struct {
	version  version
	query    query
	selector *clusqv1.Selector
}

func (a *API) readCall(r *http.Request, parameters ...string) (c call, err error) {
	manager := r.PathValue("qmgr")
	if manager != a.Name {
		return c, reason.Errorf(reason.NoSuchManager, "queue manager %.48q not found here; this is %s, so put that in the path (a put reaches another one's queue as QUEUE@QMGR)", manager, a.Name)
	}
	if _, err = a.target(r); err != nil {
		return c, err
	}
	c.version, c.selector = version(r.PathValue("version")), &clusqv1.Selector{}
	if c.query, err = readQuery(r, parameters...); err != nil {
		return c, err
	}
	if text := c.query["messageId"]; text != "" {
		c.selector.MessageId, err = readID("messageId", text)
	}
	if text := c.query["correlationId"]; text != "" && err == nil {
		c.selector.CorrelationId, _, err = c.version.readCorrelation("correlationId", text)
	}
	return c, err
}

func (a *API) visit(r *http.Request) session.Visit {
	return a.Sessions.Visit(application, r.PathValue("queue"))
}

// Put answers 201 once the message is stored.
func (a *API) Put(w http.ResponseWriter, r *http.Request) error {
	limit := a.MaxBodyBytes()
	metered := &meter{body: r.Body, total: &a.arrivingBytes}
	defer metered.release()
	body, err := readBody(w, r, metered, limit, reason.Errorf(reason.TooBigForManager, "the message is over %d bytes, which is the queue manager's MAXMSGL; send less, or raise that", limit))
	if err != nil {
		return err
	}
	c, err := a.readCall(r)
	if err != nil {
		return err
	}
	message, err := c.version.readMessage(r.Header, body)
	if err != nil {
		return err
	}
	queue, manager, addressed := strings.Cut(r.PathValue("queue"), "@")
	if addressed && manager == "" {
		return badRequest("no name follows the @; give QUEUE or QUEUE@QMGR")
	}
	stored, err := a.Sessions.Visit(application, queue).Put(r.Context(), manager, message)
	if err != nil {
		return err
	}
	w.Header()[messageIDHeader] = []string{c.version.formatID(stored.GetMessageId())}
	_ = write(w, http.StatusCreated, nil) // The caller has gone.
	return nil
}

// Browse answers with the first message that matches, and leaves it.
func (a *API) Browse(w http.ResponseWriter, r *http.Request) error {
	c, err := a.readCall(r, "correlationId", "messageId")
	if err != nil {
		return err
	}
	var first *clusqv1.Message
	if err := a.visit(r).Browse(r.Context(), c.selector, 1, func(m *clusqv1.Message) { first = m }); err != nil {
		return err
	}
	status := http.StatusNoContent
	if first != nil {
		status, err = http.StatusOK, c.version.describe(w.Header(), first, time.Now())
	}
	if err == nil {
		_ = write(w, status, first.GetBody()) // The caller has gone.
	}
	return err
}

// Get removes a message only after the caller's machine has acknowledged the whole response.
// So a failure on the way repeats the message, and does not lose it.
func (a *API) Get(w http.ResponseWriter, r *http.Request) error {
	// The server notices that a caller has gone only once the body has been read.
	if _, err := readBody(w, r, r.Body, 0, badRequest("a get takes no body; select with the query parameters messageId and correlationId")); err != nil {
		return err
	}
	_ = http.NewResponseController(w).SetReadDeadline(time.Time{}) // Or it would end the wait.
	c, err := a.readCall(r, "correlationId", "messageId", "wait")
	waitMillis, errWait := c.query.number("wait", 0, math.MaxInt32, 0)
	if err = cmp.Or(err, errWait); err != nil {
		return err
	}
	ctx, cancel := context.WithCancel(r.Context())
	defer cancel()
	defer context.AfterFunc(a.Stopping, cancel)()
	held, err := a.visit(r).Get(ctx, c.selector, time.Duration(waitMillis)*time.Millisecond)
	switch {
	case ctx.Err() != nil:
		if err == nil {
			held.Abandon()
		}
		return reason.Errorf(reason.Stopping, "%s is stopping, or the connection was closed, and no message was taken; try again", a.Name)
	case reason.Of(err) == reason.NoMessage:
		_ = write(w, http.StatusNoContent, nil) // The caller has gone.
		return nil
	case err != nil:
		return err
	}
	if err := c.version.describe(w.Header(), held.Message, time.Now()); err != nil {
		held.Abandon()
		return err
	}
	if deliver(w, r, held.Message.GetBody()) {
		held.Commit()
	} else {
		held.Backout()
	}
	return nil
}

type listEntry struct {
	ID            string `json:"messageId"`
	CorrelationID string `json:"correlationId"`
	Format        string `json:"format"`
}

// List answers with the ids of the first messages.
func (a *API) List(w http.ResponseWriter, r *http.Request) error {
	c, err := a.readCall(r, "correlationId", "limit", "messageId")
	limit, errLimit := c.query.number("limit", 1, maxListed, defaultListed)
	if err = cmp.Or(err, errLimit); err != nil {
		return err
	}
	entries := []listEntry{}
	err = a.visit(r).Browse(r.Context(), c.selector, limit, func(m *clusqv1.Message) {
		entries = append(entries, listEntry{c.version.formatID(m.GetId()), c.version.formatCorrelation(m), formatOf(m)})
	})
	if err == nil {
		WriteJSON(w, http.StatusOK, map[string][]listEntry{"messages": entries})
	}
	return err
}
