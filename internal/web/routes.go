package web

import (
	"cmp"
	_ "embed"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/clusq/clusq/internal/access"
	"github.com/clusq/clusq/internal/authrec"
	"github.com/clusq/clusq/internal/command"
	"github.com/clusq/clusq/internal/console"
	"github.com/clusq/clusq/internal/name"
	"github.com/clusq/clusq/internal/report"
	"github.com/clusq/clusq/internal/rest"
)

// description has every route. A test compares the two.
//
//go:embed openapi.json
var description []byte

// handler has written nothing if it returns an error.
type handler func(http.ResponseWriter, *http.Request) error

type route struct {
	// pattern is http.ServeMux's, with its method.
	pattern string
	need    need
	serve   handler
}

const (
	ibm   = "/ibmmq/rest/{version}"
	queue = ibm + "/messaging/qmgr/{qmgr}/queue/{queue}"
)

var versions = []string{"v1", "v2", "v3"}

func (s *Server) routes() []route {
	all := []route{
		{"GET /healthz", probe, text("ok")},
		{"GET /readyz", probe, s.readiness},
		{"GET /{$}", nothing, console.Serve},
		{"GET /console/{file}", nothing, console.Serve},
		{"GET /openapi.json", nothing, serveDescription},
		{"GET /v1/explain/{queue...}", display, s.API.Explanation},
		{"GET /v1/survey", display, noQuery(s.API.Glance)},
		{"GET /v1/doctor", display, noQuery(s.API.Doctor)},
		{"GET /v1/messages/{queue...}", use, s.API.Peek},
		{"GET /v1/dlq", administer, s.API.ListDeadLetters},
		{"POST /v1/dlq", administer, s.API.MoveDeadLetters},
		{"GET /metrics", display, noQuery(s.serveMetrics)},

		{"POST " + ibm + "/login", password, noQuery(s.logIn)},
		{"GET " + ibm + "/login", identity, noQuery(s.whoAmI)},
		{"DELETE " + ibm + "/login", identity, noQuery(s.logOut)},
		{"GET " + ibm + "/admin/qmgr", display, s.API.Managers},
		{"GET " + ibm + "/admin/qmgr/{qmgr}", display, s.API.Managers},
		{"POST " + ibm + "/admin/action/qmgr/{qmgr}/mqsc", use, s.API.Command},
		{"POST " + queue + "/message", use, s.API.Put},
		{"GET " + queue + "/message", use, s.API.Browse},
		{"DELETE " + queue + "/message", use, s.API.Get},
		{"GET " + queue + "/messagelist", use, s.API.List},
	}
	for path, shown := range map[string]struct {
		table *report.Table
		kind  authrec.Kind
	}{
		"/v1/clusqmgr": {report.ClusterManagers, authrec.Manager}, "/v1/chstatus": {report.ChannelStatus, authrec.Channel},
		"/v1/qcluster": {report.ClusterQueues, authrec.Queue}, "/v1/queues": {report.Queues, authrec.Queue},
	} {
		rows := noQuery(s.rows(shown.table, shown.kind))
		all = append(all, route{"GET " + path, display, rows}, route{"GET " + path + "/{name...}", display, rows})
	}
	return all
}

func (s *Server) router() http.Handler {
	mux := http.NewServeMux()
	for _, r := range s.routes() {
		mux.Handle(r.pattern, s.guard(r))
	}
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		// A message's body is anybody's text, and a browser must neither run it nor keep it.
		w.Header().Set("X-Content-Type-Options", "nosniff")
		w.Header().Set("Cache-Control", "no-store")
		if !routed(mux, r, r.Method) && len(r.URL.Path) > 1 { // IBM's server takes a slash at the end.
			r.URL.Path, r.URL.RawPath = strings.TrimSuffix(r.URL.Path, "/"), strings.TrimSuffix(r.URL.RawPath, "/")
		}
		if routed(mux, r, r.Method) {
			mux.ServeHTTP(w, r)
			return
		}
		err := errNoRoute
		methods := []string{http.MethodGet, http.MethodPost, http.MethodPatch, http.MethodDelete}
		if allowed := strings.Join(slices.DeleteFunc(methods, func(method string) bool { return !routed(mux, r, method) }), ", "); allowed != "" {
			w.Header().Set("Allow", allowed)
			err = rest.Errorf(http.StatusMethodNotAllowed, "this route does not take %.20s; use %s", r.Method, allowed)
		}
		rest.WriteError(w, cmp.Or(s.checkSite(r), checkCSRF(r), err))
	})
}

var errNoRoute = rest.Errorf(http.StatusNotFound, "there is no such route; /openapi.json describes those that there are")

func routed(mux *http.ServeMux, r *http.Request, method string) bool {
	_, pattern := mux.Handler(&http.Request{Method: method, URL: r.URL, Host: r.Host})
	return pattern != ""
}

func noQuery(serve handler) handler {
	return func(w http.ResponseWriter, r *http.Request) error {
		if err := rest.RefuseQuery(r); err != nil {
			return err
		}
		return serve(w, r)
	}
}

func plain(w http.ResponseWriter, status int, line string) error {
	w.Header().Set("Content-Type", "text/plain; charset=utf-8")
	w.WriteHeader(status)
	_, _ = fmt.Fprintln(w, line) // The caller has gone.
	return nil
}

func text(line string) handler {
	return func(w http.ResponseWriter, _ *http.Request) error { return plain(w, http.StatusOK, line) }
}

func (s *Server) readiness(w http.ResponseWriter, _ *http.Request) error {
	if !s.API.Ready() {
		return plain(w, http.StatusServiceUnavailable, "starting or stopping")
	}
	return plain(w, http.StatusOK, "ready")
}

func (s *Server) serveMetrics(w http.ResponseWriter, r *http.Request) error {
	s.Metrics.ServeHTTP(w, r)
	return nil
}

func serveDescription(w http.ResponseWriter, _ *http.Request) error {
	w.Header().Set("Content-Type", "application/json")
	_, _ = w.Write(description) // The caller has gone.
	return nil
}

func (s *Server) rows(table *report.Table, kind authrec.Kind) handler {
	return func(w http.ResponseWriter, r *http.Request) error {
		rows := []rest.Attributes{}
		for _, found := range table.Rows(s.Reporter, name.Pattern(cmp.Or(r.PathValue("name"), "*"))) {
			if command.Shows(access.In(r.Context()), kind, found) {
				rows = append(rows, rest.Attributes(found))
			}
		}
		rest.WriteJSON(w, http.StatusOK, rows)
		return nil
	}
}
