package rest

import (
	"context"
	"net/http"
	"strings"

	"github.com/clusq/clusq/internal/mqsc"
	"github.com/clusq/clusq/internal/reason"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

func (a *API) run(ctx context.Context, manager, text string) (*clusqv1.CommandResponse, error) {
	if manager == a.Name {
		return a.Run(ctx, text), nil
	}
	return a.RunOn(ctx, manager, text)
}

type commandEntry struct {
	codes
	Parameters Attributes `json:"parameters,omitempty"`
	Message    []string   `json:"message,omitempty"`
	Text       []string   `json:"text,omitempty"`
}

type commandResult struct {
	Entries    []commandEntry `json:"commandResponse"`
	Completion int            `json:"overallCompletionCode"`
	Reason     reason.Code    `json:"overallReasonCode"`
}

// Command runs one MQSC command, in either form. One that fails is still answered with 200.
func (a *API) Command(w http.ResponseWriter, r *http.Request) error {
	if err := RefuseQuery(r); err != nil {
		return err
	}
	manager, err := a.target(r)
	if err != nil {
		return err
	}
	request, err := ReadJSON[commandRequest](w, r)
	if err != nil {
		return err
	}
	text, err := request.text()
	if err != nil {
		return err
	}
	response, err := a.run(r.Context(), manager, text)
	if err == nil {
		WriteJSON(w, http.StatusOK, resultOf(response, request.isJSON()))
	}
	return err
}

// resultOf makes an entry for each object. A notice joins the entry before it.
func resultOf(response *clusqv1.CommandResponse, asJSON bool) commandResult {
	entries := make([]commandEntry, 0, len(response.GetReplies()))
	for _, reply := range response.GetReplies() {
		if reply.GetId() != "" || len(entries) == 0 {
			entries = append(entries, commandEntry{})
		}
		switch entry := &entries[len(entries)-1]; {
		case !asJSON:
			entry.Text = append(entry.Text, strings.TrimSuffix(mqsc.FormatReply(reply), "\n"))
		case len(reply.GetAttributes()) > 0:
			entry.Parameters = withFlagsAsWords(reply.GetAttributes())
		default:
			entry.Message = append(entry.Message, strings.TrimSuffix(mqsc.FormatReply(reply), "\n"))
		}
	}
	var overall codes
	if response.GetOutcome() != clusqv1.Outcome_OUTCOME_DONE {
		overall = codesOf(reason.CommandFailed)
		if len(entries) > 0 {
			entries[len(entries)-1].codes = codesOf(response.GetReason())
		}
	}
	return commandResult{entries, overall.Completion, overall.Reason}
}
