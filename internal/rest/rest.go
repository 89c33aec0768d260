// Package rest is IBM MQ's REST API: the handlers of its administrative and messaging calls, and its
// forms for errors and attributes. Package web routes to them, and decides who may call.
package rest

import (
	"context"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/clusq/clusq/internal/name"
	"github.com/clusq/clusq/internal/reason"
	"github.com/clusq/clusq/internal/session"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

const gatewayHeader = "ibm-mq-rest-gateway-qmgr"

// API has the parts of the queue manager that the handlers use. A handler that returns an error has written nothing.
type API struct {
	Name string
	// Run runs a command here, and RunOn on another member of a cluster.
	Run      func(ctx context.Context, text string) *clusqv1.CommandResponse
	RunOn    func(ctx context.Context, manager, text string) (*clusqv1.CommandResponse, error)
	Sessions *session.Service
	// MaxBodyBytes gives the queue manager's MAXMSGL.
	MaxBodyBytes func() int
	// Stopping ends when the queue manager begins to stop, and with it the gets that wait.
	Stopping context.Context
}

// target returns the queue manager that a request is for: this one, or with the gateway header any name.
func (a *API) target(r *http.Request) (string, error) {
	manager, gateway := r.PathValue("qmgr"), r.Header.Get(gatewayHeader)
	if manager == "" {
		manager = a.Name
	}
	switch {
	case gateway != "" && gateway != a.Name:
		return "", reason.Errorf(unknownManager, "gateway queue manager %.48q not found here; this is %s, so name that in %s", gateway, a.Name, gatewayHeader)
	case manager != a.Name && (gateway == "" || name.Check(manager, name.MaxLength) != nil):
		return "", reason.Errorf(unknownManager, "queue manager %.48q not found here; this is %s, which runs commands on other members of its clusters if you add the header %s: %[2]s", manager, a.Name, gatewayHeader)
	}
	return manager, nil
}

// query is a request's query parameters, each with one value.
type query map[string]string

// readQuery refuses what it does not know, since a mistyped selector would get somebody else's message.
func readQuery(r *http.Request, known ...string) (query, error) {
	values, err := url.ParseQuery(r.URL.RawQuery)
	if err != nil {
		return nil, badRequest("the query cannot be read (%v); percent-encode its values", err)
	}
	q := query{}
	for _, key := range slices.Sorted(maps.Keys(values)) {
		switch given := values[key]; {
		case len(known) == 0:
			return nil, badRequest("this call takes no query parameter; remove %.40q", key)
		case !slices.Contains(known, key):
			return nil, badRequest("this call has no query parameter %.40q%s; it takes %s", key, name.Suggest(key, slices.Values(known)), strings.Join(known, ", "))
		case len(given) > 1 || given[0] == "":
			return nil, badRequest("the query parameter %s is empty or repeated; give it one value, or leave it out", key)
		default:
			q[key] = given[0]
		}
	}
	return q, nil
}

func (q query) number(key string, low, high, preset int) (int, error) {
	if q[key] == "" {
		return preset, nil
	}
	number, err := strconv.Atoi(q[key])
	if err != nil || number < low || number > high {
		return 0, badRequest("%s is %.40q; give a number from %d to %d", key, q[key], low, high)
	}
	return number, nil
}
