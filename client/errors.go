package client

import (
	"fmt"
	"strings"

	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

// Reason is one of IBM MQ's reason codes. It is also an error, to compare others with:
//
//	errors.Is(err, client.ErrQueueFull)
type Reason int32

// The reasons that programs most often act on. Any other can be written as Reason(n).
const (
	// ErrConnectionBroken leaves the outcome of a put or a commit unknown. Every other reason means that it did not happen.
	ErrConnectionBroken    = Reason(clusqv1.Reason_REASON_CONNECTION_BROKEN)
	ErrNoMessage           = Reason(clusqv1.Reason_REASON_NO_MSG_AVAILABLE)
	ErrPutInhibited        = Reason(clusqv1.Reason_REASON_PUT_INHIBITED)
	ErrQueueFull           = Reason(clusqv1.Reason_REASON_Q_FULL)
	ErrManagerNotAvailable = Reason(clusqv1.Reason_REASON_Q_MGR_NOT_AVAILABLE)
	ErrManagerStopping     = Reason(clusqv1.Reason_REASON_Q_MGR_STOPPING)
	ErrUnknownQueue        = Reason(clusqv1.Reason_REASON_UNKNOWN_OBJECT_NAME)
	ErrUnknownManager      = Reason(clusqv1.Reason_REASON_UNKNOWN_REMOTE_Q_MGR)
	ErrClusterResolution   = Reason(clusqv1.Reason_REASON_CLUSTER_RESOLUTION_ERROR)
)

// Error returns the code and IBM's name for it, such as "2053 MQRC_Q_FULL".
func (r Reason) Error() string {
	const firstCommandReason = 3000
	name, known := clusqv1.Reason_name[int32(r)]
	name = strings.TrimPrefix(name, "REASON")
	switch {
	case !known:
		return fmt.Sprint(int32(r))
	case r >= firstCommandReason:
		return fmt.Sprintf("%d MQRCCF%s", int32(r), name)
	}
	return fmt.Sprintf("%d MQRC%s", int32(r), name)
}

// Error is a call that failed.
type Error struct {
	Reason Reason
	// Cause says what went wrong and, where there is one, the cure.
	Cause string
}

func (e *Error) Error() string { return e.Reason.Error() + ": " + e.Cause }

// Unwrap returns the reason.
func (e *Error) Unwrap() error { return e.Reason }

func errorf(reason clusqv1.Reason, format string, args ...any) error {
	return &Error{Reason(reason), fmt.Sprintf(format, args...)}
}

func errorOf(failure *clusqv1.Failure) error {
	if failure == nil {
		return nil
	}
	return &Error{Reason(failure.GetReason()), failure.GetCause()}
}
