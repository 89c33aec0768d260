// Package reason gives the queue manager's refusals a stable code.
package reason

import (
	"errors"
	"fmt"
	"strings"

	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

// Code is one of IBM MQ's reason codes.
type Code = clusqv1.Reason

// The codes that the queue manager gives.
const (
	BackedOut            = clusqv1.Reason_REASON_BACKED_OUT
	BadExpiry            = clusqv1.Reason_REASON_EXPIRY_ERROR
	GetInhibited         = clusqv1.Reason_REASON_GET_INHIBITED
	TooManyHandles       = clusqv1.Reason_REASON_HANDLE_NOT_AVAILABLE
	BadHandle            = clusqv1.Reason_REASON_HOBJ_ERROR
	UnitTooLarge         = clusqv1.Reason_REASON_SYNCPOINT_LIMIT_REACHED
	BadDescriptor        = clusqv1.Reason_REASON_MD_ERROR
	TooBigForQueue       = clusqv1.Reason_REASON_MSG_TOO_BIG_FOR_Q
	TooBigForManager     = clusqv1.Reason_REASON_MSG_TOO_BIG_FOR_Q_MGR
	NoMessage            = clusqv1.Reason_REASON_NO_MSG_AVAILABLE
	NotAuthorized        = clusqv1.Reason_REASON_NOT_AUTHORIZED
	RuleExists           = clusqv1.Reason_REASON_CHLAUTH_ALREADY_EXISTS
	RuleNotFound         = clusqv1.Reason_REASON_CHLAUTH_NOT_FOUND
	NotOpenForBrowse     = clusqv1.Reason_REASON_NOT_OPEN_FOR_BROWSE
	NotOpenForInput      = clusqv1.Reason_REASON_NOT_OPEN_FOR_INPUT
	NotOpenForOutput     = clusqv1.Reason_REASON_NOT_OPEN_FOR_OUTPUT
	InUse                = clusqv1.Reason_REASON_OBJECT_IN_USE
	WrongTypeForOption   = clusqv1.Reason_REASON_OPTION_NOT_VALID_FOR_TYPE
	BadOptions           = clusqv1.Reason_REASON_OPTIONS_ERROR
	BadPriority          = clusqv1.Reason_REASON_PRIORITY_ERROR
	PutInhibited         = clusqv1.Reason_REASON_PUT_INHIBITED
	QueueDeleted         = clusqv1.Reason_REASON_Q_DELETED
	QueueFull            = clusqv1.Reason_REASON_Q_FULL
	QueueNotEmpty        = clusqv1.Reason_REASON_Q_NOT_EMPTY
	NoSpace              = clusqv1.Reason_REASON_Q_SPACE_NOT_AVAILABLE
	UnknownObject        = clusqv1.Reason_REASON_UNKNOWN_OBJECT_NAME
	UnknownManager       = clusqv1.Reason_REASON_UNKNOWN_REMOTE_Q_MGR
	ResourceProblem      = clusqv1.Reason_REASON_RESOURCE_PROBLEM
	BadObjectName        = clusqv1.Reason_REASON_OBJECT_NAME_ERROR
	BadManagerName       = clusqv1.Reason_REASON_OBJECT_Q_MGR_NAME_ERROR
	Stopping             = clusqv1.Reason_REASON_Q_MGR_STOPPING
	ClusterResolution    = clusqv1.Reason_REASON_CLUSTER_RESOLUTION_ERROR
	Unexpected           = clusqv1.Reason_REASON_UNEXPECTED_ERROR
	TooBigForChannel     = clusqv1.Reason_REASON_MSG_TOO_BIG_FOR_CHANNEL
	ClusterPutInhibited  = clusqv1.Reason_REASON_CLUSTER_PUT_INHIBITED
	NoDestinations       = clusqv1.Reason_REASON_NO_DESTINATIONS_AVAILABLE
	NotSupported         = clusqv1.Reason_REASON_FUNCTION_NOT_SUPPORTED
	PropertiesTooBig     = clusqv1.Reason_REASON_PROPERTIES_TOO_BIG
	NotOpenForInquire    = clusqv1.Reason_REASON_NOT_OPEN_FOR_INQUIRE
	NotOpenForSet        = clusqv1.Reason_REASON_NOT_OPEN_FOR_SET
	BadDynamicName       = clusqv1.Reason_REASON_DYNAMIC_Q_NAME_ERROR
	MissingReplyTo       = clusqv1.Reason_REASON_MISSING_REPLY_TO_Q
	PersistentNotAllowed = clusqv1.Reason_REASON_PERSISTENT_NOT_ALLOWED
	BadSelector          = clusqv1.Reason_REASON_SELECTOR_ERROR
	BackoutThreshold     = clusqv1.Reason_REASON_BACKOUT_THRESHOLD_REACHED
	ChannelNotAvailable  = clusqv1.Reason_REASON_CHANNEL_NOT_AVAILABLE
	UnknownChannel       = clusqv1.Reason_REASON_UNKNOWN_CHANNEL_NAME
	ConnectionStopped    = clusqv1.Reason_REASON_CONNECTION_QUIESCING
	BadPropertyName      = clusqv1.Reason_REASON_PROPERTY_NAME_ERROR
	TooManyHops          = clusqv1.Reason_REASON_MAX_ACTIVITIES
	UnknownAliasTarget   = clusqv1.Reason_REASON_UNKNOWN_ALIAS_BASE_Q
	WrongAliasTarget     = clusqv1.Reason_REASON_ALIAS_BASE_Q_TYPE_ERROR
	StoppedByExit        = clusqv1.Reason_REASON_STOPPED_BY_CLUSTER_EXIT
	ExitFailed           = clusqv1.Reason_REASON_CLUSTER_EXIT_ERROR
	ConnectionBroken     = clusqv1.Reason_REASON_CONNECTION_BROKEN
	NoSuchManager        = clusqv1.Reason_REASON_Q_MGR_NAME_ERROR // To connect to. UnknownManager is one to send to.
	ManagerNotAvailable  = clusqv1.Reason_REASON_Q_MGR_NOT_AVAILABLE
	CommandFailed        = clusqv1.Reason_REASON_COMMAND_FAILED
	NoChannelStatus      = clusqv1.Reason_REASON_CHL_STATUS_NOT_FOUND
	AlreadyExists        = clusqv1.Reason_REASON_OBJECT_ALREADY_EXISTS
	WrongType            = clusqv1.Reason_REASON_OBJECT_WRONG_TYPE
	BadAttributeValue    = clusqv1.Reason_REASON_ATTR_VALUE_ERROR
)

type refusal struct {
	code  Code
	cause string
}

func (r *refusal) Error() string { return r.cause }

// Errorf makes a refusal. Its text names the cause and, where there is one, the cure.
func Errorf(code Code, format string, args ...any) error {
	return &refusal{code, fmt.Sprintf(format, args...)}
}

// Of returns the code of err: none for nil, and Unexpected for what is no refusal.
func Of(err error) Code {
	if err == nil {
		return clusqv1.Reason_REASON_UNSPECIFIED
	}
	if r, ok := errors.AsType[*refusal](err); ok {
		return r.code
	}
	return Unexpected
}

// Failure is err as the wire carries it.
func Failure(err error) *clusqv1.Failure {
	return &clusqv1.Failure{Reason: Of(err), Cause: strings.ToValidUTF8(err.Error(), "?")}
}

// FromFailure is the inverse of Failure.
func FromFailure(failure *clusqv1.Failure) error {
	return &refusal{failure.GetReason(), failure.GetCause()}
}
