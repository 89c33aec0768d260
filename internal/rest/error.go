package rest

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/clusq/clusq/internal/reason"
)

// Error is a refused request. Any other error is given a status by its reason code.
type Error struct {
	Status int
	// ID is IBM's message id. Without one it is MQWB9, the status and E.
	ID     string
	Reason reason.Code
	// Text is the cause, and after a semicolon the cure.
	Text string
}

func (e *Error) Error() string { return e.Text }

// Errorf makes an Error that has no id of IBM's and no reason code.
func Errorf(status int, format string, args ...any) error {
	return &Error{Status: status, Text: fmt.Sprintf(format, args...)}
}

func badRequest(format string, args ...any) error {
	return Errorf(http.StatusBadRequest, format, args...)
}

// statuses leaves out the reasons that are the request's own fault. 503 says that nothing was done, and a later try may work.
var statuses = map[int][]reason.Code{
	http.StatusForbidden:             {reason.NotAuthorized},
	http.StatusNotFound:              {reason.NoSuchManager, reason.UnknownManager, reason.UnknownObject, reason.QueueDeleted},
	http.StatusMethodNotAllowed:      {reason.PutInhibited, reason.GetInhibited, reason.ClusterPutInhibited},
	http.StatusRequestEntityTooLarge: {reason.TooBigForQueue, reason.TooBigForManager, reason.TooBigForChannel},
	http.StatusInternalServerError:   {reason.Unexpected},
	http.StatusBadGateway:            {reason.ConnectionBroken},
	http.StatusServiceUnavailable: {
		reason.ManagerNotAvailable, reason.Stopping, reason.QueueFull, reason.NoSpace, reason.InUse,
		reason.ChannelNotAvailable, reason.ResourceProblem, reason.ClusterResolution, reason.NoDestinations,
	},
}

var ids = map[reason.Code]string{reason.NotAuthorized: "MQWB0103E", reason.NoSuchManager: "MQWB0009E"}

var explanations = map[int]string{
	http.StatusInternalServerError: "The queue manager could not serve the request.",
	http.StatusBadGateway:          "The outcome of the request is unknown.",
	http.StatusServiceUnavailable:  "Nothing was done. The same request may succeed later.",
}

func asError(err error) *Error {
	if e, is := errors.AsType[*Error](err); is {
		return e
	}
	e := &Error{Status: http.StatusBadRequest, Reason: reason.Of(err), ID: ids[reason.Of(err)], Text: err.Error()}
	for status, reasons := range statuses {
		if slices.Contains(reasons, e.Reason) {
			e.Status = status
		}
	}
	return e
}

type errorEntry struct {
	Type        string `json:"type"`
	ID          string `json:"msgId"`
	Message     string `json:"message"`
	Explanation string `json:"explanation"`
	Action      string `json:"action"`
	codes
}

// codes is the outcome of a call to the queue manager.
type codes struct {
	Completion int         `json:"completionCode"`
	Reason     reason.Code `json:"reasonCode"`
}

func codesOf(code reason.Code) codes {
	const failed = 2
	if code == 0 {
		return codes{}
	}
	return codes{failed, code}
}

// WriteError answers with err in IBM's form.
func WriteError(w http.ResponseWriter, err error) {
	e := asError(err)
	id, action := cmp.Or(e.ID, fmt.Sprintf("MQWB9%dE", e.Status)), "See the message."
	if at := strings.LastIndex(e.Text, "; "); at >= 0 {
		action = e.Text[at+len("; "):]
	}
	WriteJSON(w, e.Status, map[string][]errorEntry{"error": {{
		Type: "rest", ID: id, Message: id + ": " + e.Text, Action: action, codes: codesOf(e.Reason),
		Explanation: cmp.Or(explanations[e.Status], "The request was refused, and nothing was done."),
	}}})
}
