package rest

import (
	"context"
	"encoding/json"
	"net/http"

	"google.golang.org/grpc"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"

	"github.com/clusq/clusq/internal/name"
	"github.com/clusq/clusq/internal/reason"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

func writeMessage(w http.ResponseWriter, message proto.Message) error {
	encoded, err := protojson.MarshalOptions{EmitDefaultValues: true}.Marshal(message)
	if err == nil {
		WriteJSON(w, http.StatusOK, json.RawMessage(encoded))
	}
	return err
}

// Glance answers with what the console shows.
func (a *API) Glance(w http.ResponseWriter, r *http.Request) error {
	return writeMessage(w, a.Survey.Glance(r.Context()))
}

// Doctor answers as `clusq doctor --json` does.
func (a *API) Doctor(w http.ResponseWriter, r *http.Request) error {
	diagnosis, err := a.Survey.Doctor(r.Context(), &clusqv1.DoctorRequest{})
	if err != nil {
		return err
	}
	return writeMessage(w, diagnosis)
}

// askMember makes a call here, or at the member that the query names.
func askMember[Request, Response proto.Message](a *API, r *http.Request, request Request, here func(context.Context, Request) (Response, error),
	there func(context.Context, *grpc.ClientConn) (Response, error),
) (response Response, err error) {
	q, err := readQuery(r, "qmgr")
	switch manager := q["qmgr"]; {
	case err != nil:
		return response, err
	case manager == "" || manager == a.Name:
		return here(r.Context(), request)
	case name.Check(manager, name.MaxLength) != nil:
		return response, badRequest("qmgr is %.60q; give the name of a member of a cluster", manager)
	default:
		err = a.CallOn(r.Context(), manager, func(ctx context.Context, conn *grpc.ClientConn) (err error) {
			response, err = there(ctx, conn)
			return err
		})
		return response, err
	}
}

// Peek answers with the starts of a queue's first messages.
func (a *API) Peek(w http.ResponseWriter, r *http.Request) error {
	request := &clusqv1.PeekRequest{Queue: r.PathValue("queue")}
	if err := name.Check(request.GetQueue(), name.MaxLength); err != nil {
		return badRequest("%v; name a local queue", err)
	}
	response, err := askMember(a, r, request, a.Survey.Peek, func(ctx context.Context, conn *grpc.ClientConn) (*clusqv1.PeekResponse, error) {
		return clusqv1.NewSurveyServiceClient(conn).Peek(ctx, request)
	})
	if err != nil {
		return err
	}
	if response.GetFailure() != nil {
		return reason.FromFailure(response.GetFailure())
	}
	return writeMessage(w, response)
}

// ListDeadLetters answers as `clusq dlq --json` does.
func (a *API) ListDeadLetters(w http.ResponseWriter, r *http.Request) error {
	return a.deadLetters(w, r, &clusqv1.DeadLettersRequest{})
}

// MoveDeadLetters retries, forwards or discards them.
func (a *API) MoveDeadLetters(w http.ResponseWriter, r *http.Request) error {
	body, err := ReadJSON[json.RawMessage](w, r)
	if err != nil {
		return err
	}
	request := &clusqv1.DeadLettersRequest{}
	if err := protojson.Unmarshal(body, request); err != nil {
		return badRequest("the body is not a clusq.v1.DeadLettersRequest (%.200v); see admin.proto", err)
	}
	if request.GetAction() == clusqv1.DeadLetterAction_DEAD_LETTER_ACTION_UNSPECIFIED {
		return badRequest("the body has no action; give DEAD_LETTER_ACTION_RETRY, _FORWARD or _DISCARD, or use GET for a list")
	}
	return a.deadLetters(w, r, request)
}

// deadLetters answers 200 once it has come to any message, since a later failure undoes nothing.
func (a *API) deadLetters(w http.ResponseWriter, r *http.Request, request *clusqv1.DeadLettersRequest) error {
	response, err := askMember(a, r, request, a.Letters, func(ctx context.Context, conn *grpc.ClientConn) (*clusqv1.DeadLettersResponse, error) {
		return clusqv1.NewAdminServiceClient(conn).DeadLetters(ctx, request)
	})
	if err != nil {
		return err
	}
	if response.GetFailure() != nil && len(response.GetGroups()) == 0 {
		return reason.FromFailure(response.GetFailure())
	}
	return writeMessage(w, response)
}
