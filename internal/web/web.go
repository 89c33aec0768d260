// Package web serves a queue manager's HTTP routes.
package web

import (
	"bytes"
	"encoding/json"
	"fmt"
	"maps"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"strings"

	"github.com/clusq/clusq/internal/name"
	"github.com/clusq/clusq/internal/object"
	"github.com/clusq/clusq/internal/report"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

var tables = map[string]*report.Table{
	"/v1/clusqmgr": report.ClusterManagers,
	"/v1/qcluster": report.ClusterQueues,
	"/v1/chstatus": report.ChannelStatus,
	"/v1/queues":   report.Queues,
}

// Config is what the routes need.
type Config struct {
	Reporter *report.Reporter
	Ready    func() bool
	// AnyHost serves requests for any host name. Without it only loopback names are served,
	// so that a web page cannot read the routes by pointing its own name at 127.0.0.1.
	AnyHost bool
}

// Handler returns the routes.
func Handler(config Config) http.Handler {
	mux := http.NewServeMux()
	mux.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) { plain(w, http.StatusOK, "ok") })
	mux.HandleFunc("GET /readyz", func(w http.ResponseWriter, _ *http.Request) {
		if config.Ready() {
			plain(w, http.StatusOK, "ready")
		} else {
			plain(w, http.StatusServiceUnavailable, "starting or stopping")
		}
	})
	for path, table := range tables {
		mux.Handle("GET "+path, config.rows(table))
		mux.Handle("GET "+path+"/{name...}", config.rows(table))
	}
	routes := "The routes are /healthz, /readyz, " + strings.Join(slices.Sorted(maps.Keys(tables)), ", ") + "."
	mux.HandleFunc("GET /{$}", func(w http.ResponseWriter, _ *http.Request) { plain(w, http.StatusOK, "This is clusq. "+routes) })
	mux.HandleFunc("GET /", func(w http.ResponseWriter, _ *http.Request) { plain(w, http.StatusNotFound, "No such route. "+routes) })
	return mux
}

func plain(w http.ResponseWriter, status int, text string) {
	w.Header().Set("Content-Type", "text/plain; charset=utf-8")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	w.WriteHeader(status)
	_, _ = fmt.Fprintln(w, text) // The caller has gone.
}

func isLoopback(hostPort string) bool {
	host, _, err := net.SplitHostPort(hostPort)
	if err != nil {
		host = strings.Trim(hostPort, "[]")
	}
	ip, err := netip.ParseAddr(host)
	return err == nil && ip.IsLoopback() || strings.EqualFold(host, "localhost")
}

func (c Config) rows(table *report.Table) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		if !c.AnyHost && !isLoopback(r.Host) {
			plain(w, http.StatusForbidden, "This queue manager answers only to localhost or a loopback address; use one, or start it with --insecure.")
			return
		}
		pattern := name.Pattern(r.PathValue("name"))
		if pattern == "" {
			pattern = "*"
		}
		rows := []row{}
		for _, found := range table.Rows(c.Reporter, pattern) {
			rows = append(rows, row(found))
		}
		w.Header().Set("Content-Type", "application/json")
		w.Header().Set("X-Content-Type-Options", "nosniff")
		_ = json.NewEncoder(w).Encode(rows) // Only the connection can fail.
	}
}

// row is a JSON object whose keys are the attributes' names in lower case, in DISPLAY's order.
type row report.Row

func (r row) MarshalJSON() ([]byte, error) {
	members := make([][]byte, len(r))
	for i, attribute := range r {
		value, err := marshalValue(attribute)
		if err != nil {
			return nil, err
		}
		members[i] = fmt.Appendf(nil, "%q:%s", strings.ToLower(attribute.GetName()), value)
	}
	return fmt.Appendf(nil, "{%s}", bytes.Join(members, []byte(","))), nil
}

func marshalValue(attribute object.Value) ([]byte, error) {
	switch value := attribute.GetValue().(type) {
	case *clusqv1.Attribute_Number:
		return json.Marshal(value.Number)
	case *clusqv1.Attribute_Flag:
		return json.Marshal(value.Flag)
	case *clusqv1.Attribute_List:
		return json.Marshal(append([]string{}, value.List.GetItems()...))
	}
	return json.Marshal(attribute.GetText())
}
