package reason

import (
	"fmt"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

var statusCodes = map[Code]codes.Code{
	UnknownObject: codes.NotFound, UnknownManager: codes.NotFound, NotAuthorized: codes.PermissionDenied,
	QueueFull: codes.ResourceExhausted, NoSpace: codes.ResourceExhausted, ClusterResolution: codes.Unavailable,
}

// Status is err as a gRPC handler returns it, with its Failure among the details.
func Status(err error) error {
	failure := Failure(err)
	code, special := statusCodes[failure.GetReason()]
	if !special {
		code = codes.FailedPrecondition
	}
	plain := status.New(code, fmt.Sprintf("%d: %s", failure.GetReason(), failure.GetCause()))
	if detailed, err := plain.WithDetails(failure); err == nil {
		return detailed.Err()
	}
	return plain.Err()
}

// FromStatus is the inverse of Status. It returns nil for any other error.
func FromStatus(err error) error {
	for _, detail := range status.Convert(err).Details() {
		if failure, is := detail.(*clusqv1.Failure); is {
			return FromFailure(failure)
		}
	}
	return nil
}
