package rest

import (
	"cmp"
	"context"
	"net/http"
	"strings"

	"github.com/clusq/clusq/internal/name"
	"github.com/clusq/clusq/internal/reason"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

// states are IBM's. One that answers is only ever starting or running.
var states = strings.Fields(`running starting quiescing ended endedImmediately endedPreemptively endedUnexpectedly
	endingImmediately endingPreemptively beingDeleted stateNotAvailable runningAsStandby runningElsewhere`)

type managerEntry struct {
	Name     string     `json:"name"`
	State    string     `json:"state"`
	Extended Attributes `json:"extended,omitempty"`
	Status   Attributes `json:"status,omitempty"`
}

// Managers lists the queue manager. One behind the gateway is running if it answers.
func (a *API) Managers(w http.ResponseWriter, r *http.Request) error {
	q, err := readQuery(r, "attributes", "state", "status")
	if err = cmp.Or(err, q.oneOf("attributes", "*", "extended"), q.oneOf("state", states...), q.oneOf("status", "*", "status")); err != nil {
		return err
	}
	pattern := name.Pattern(cmp.Or(r.PathValue("qmgr"), a.Name))
	if pattern.Generic() {
		r.SetPathValue("qmgr", a.Name)
	}
	entry := managerEntry{State: "running"}
	if entry.Name, err = a.target(r); err != nil {
		return err
	}
	status, err := a.display(r.Context(), entry.Name, "DISPLAY QMSTATUS ALL")
	if q["status"] != "" {
		entry.Status = status
	}
	if q["attributes"] != "" && err == nil {
		entry.Extended, err = a.display(r.Context(), entry.Name, "DISPLAY QMGR ALL")
	}
	if err != nil {
		return err
	}
	if entry.Name == a.Name && !a.Ready() {
		entry.State = "starting"
	}
	entries := []managerEntry{}
	if pattern.Matches(entry.Name) && strings.EqualFold(cmp.Or(q["state"], entry.State), entry.State) {
		entries = append(entries, entry)
	}
	WriteJSON(w, http.StatusOK, map[string][]managerEntry{"qmgr": entries})
	return nil
}

// display runs a command that shows one object.
func (a *API) display(ctx context.Context, manager, text string) (Attributes, error) {
	response, err := a.run(ctx, manager, text)
	if err != nil {
		return nil, err
	}
	if response.GetOutcome() != clusqv1.Outcome_OUTCOME_DONE || len(response.GetReplies()) == 0 {
		return nil, reason.Errorf(cmp.Or(response.GetReason(), reason.Unexpected), "%s refused %s; run that command to see why", manager, text)
	}
	return withFlagsAsWords(response.GetReplies()[0].GetAttributes()), nil
}
