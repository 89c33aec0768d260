package client

import (
	"errors"
	"fmt"
	"strings"

	"google.golang.org/grpc/status"

	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

// Reason is one of IBM MQ's reason codes. It is also an error, to compare others with:
//
//	errors.Is(err, client.ErrQueueFull)
type Reason int32

// The reasons that programs most often act on. Any other can be written as Reason(n).
const (
	// ErrOutcomeUnknown matches, whatever their own reason, the only failures after which a put or a commit may have happened.
	ErrOutcomeUnknown = Reason(clusqv1.Reason_REASON_CALL_INTERRUPTED)

	ErrBackedOut           = Reason(clusqv1.Reason_REASON_BACKED_OUT)
	ErrNotAuthorized       = Reason(clusqv1.Reason_REASON_NOT_AUTHORIZED)
	ErrInUse               = Reason(clusqv1.Reason_REASON_OBJECT_IN_USE)
	ErrReconnectFailed     = Reason(clusqv1.Reason_REASON_RECONNECT_FAILED)
	ErrStopped             = Reason(clusqv1.Reason_REASON_CONNECTION_QUIESCING) // By STOP CONN or STOP CHANNEL.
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

	unknown bool
}

func (e *Error) Error() string { return e.Reason.Error() + ": " + e.Cause }

// Unwrap returns the reason.
func (e *Error) Unwrap() error { return e.Reason }

// Is matches ErrOutcomeUnknown on a call that may have been carried out.
func (e *Error) Is(target error) bool { return e.unknown && target == ErrOutcomeUnknown }

func reasonOf(err error) Reason {
	reason, _ := errors.AsType[Reason](err)
	return reason
}

func causeOf(err error) string {
	if failure, is := errors.AsType[*Error](err); is {
		return failure.Cause
	}
	return err.Error()
}

func unknownOutcome(cause error) error {
	return &Error{reasonOf(cause), causeOf(cause) + "; the call may or may not have been carried out", true}
}

func errorf(reason clusqv1.Reason, format string, args ...any) error {
	return &Error{Reason: Reason(reason), Cause: fmt.Sprintf(format, args...)}
}

func errorOf(failure *clusqv1.Failure) error {
	if failure == nil {
		return nil
	}
	return &Error{Reason: Reason(failure.GetReason()), Cause: failure.GetCause()}
}

// refusalIn returns nil unless the error of a gRPC call is the queue manager's refusal of it.
func refusalIn(err error) error {
	for _, detail := range status.Convert(err).Details() {
		if failure, refused := detail.(*clusqv1.Failure); refused {
			return errorOf(failure)
		}
	}
	return nil
}
