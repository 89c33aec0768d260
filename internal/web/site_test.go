package web_test

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"strings"
	"testing"

	"github.com/clusq/clusq/client"
	"github.com/clusq/clusq/internal/check"
	"github.com/clusq/clusq/node"
)

const (
	csrf    = "ibm-mq-rest-csrf-token"
	gateway = "ibm-mq-rest-gateway-qmgr"
	// absent, as a header's value, leaves it out.
	absent = "\x00"
)

// site is a real queue manager's HTTP port. Every exchange with it is checked against openapi.json.
type site struct {
	t             *testing.T
	name, address string
	node          *node.Node
	conn          *client.Conn
}

func start(t *testing.T, config node.Config) *site {
	config.Data, config.Listen, config.HTTP, config.Log = t.TempDir(), cmp.Or(config.Listen, "127.0.0.1:0"), "127.0.0.1:0", slog.New(slog.DiscardHandler)
	n := check.Must(node.Start(t.Context(), config))(t)
	t.Cleanup(func() { check.OK(t, n.Close()) })
	conn := check.Must(client.Dialer{Reconnect: client.NoReconnect}.Dial(t.Context(), n.Address()))(t)
	t.Cleanup(func() { _ = conn.Close() })
	return &site{t, config.Name, n.HTTPAddress(), n, conn}
}

// alone starts queue manager A, and runs the commands.
func alone(t *testing.T, commands ...string) *site {
	t.Parallel()
	s := start(t, node.Config{Name: "A", NoChannels: true})
	s.run(commands...)
	return s
}

type answer struct {
	t      *testing.T
	status int
	header http.Header
	body   string
}

// request takes headers as pairs of a name and a value.
func (s *site) request(method, path, body string, headers ...string) *http.Request {
	r := check.Must(http.NewRequestWithContext(s.t.Context(), method, "http://"+s.address+path, strings.NewReader(body)))(s.t)
	if r.Header.Set(csrf, "x"); body != "" {
		r.Header.Set("Content-Type", map[bool]string{true: "text/plain", false: "application/json"}[strings.Contains(path, "/messaging/")])
	}
	for i := 0; i < len(headers); i += 2 {
		if r.Header.Set(headers[i], headers[i+1]); headers[i+1] == absent {
			r.Header.Del(headers[i])
		}
	}
	r.Host = cmp.Or(r.Header.Get("Host"), r.Host)
	return r
}

var transport = &http.Transport{DisableKeepAlives: true}

func (s *site) send(r *http.Request) (answer, error) {
	response, err := transport.RoundTrip(r)
	if err != nil {
		return answer{}, err
	}
	defer func() { _ = response.Body.Close() }()
	body, err := io.ReadAll(response.Body)
	return answer{s.t, response.StatusCode, response.Header, string(body)}, err
}

func (s *site) call(method, path, body string, headers ...string) answer {
	s.t.Helper()
	a := check.Must(s.send(s.request(method, path, body, headers...)))(s.t)
	conform(s.t, s.request(method, path, body, headers...), a)
	return a
}

// inBackground is call for a request that waits. The function waits for its answer.
func (s *site) inBackground(method, path string) func() answer {
	var (
		a   answer
		err error
	)
	r, done := s.request(method, path, ""), make(chan struct{})
	go func() {
		defer close(done)
		a, err = s.send(r)
	}()
	return func() answer {
		<-done
		return check.Must(a, err)(s.t)
	}
}

func (a answer) is(status int) answer {
	a.t.Helper()
	check.Equal(a.t, fmt.Sprintf("status, with %.400q", a.body), a.status, status)
	return a
}

func (a answer) refused(status int, because ...string) {
	a.t.Helper()
	check.Contains(a.t, a.is(status).body, because...)
}

func (a answer) isJSON(want string) {
	a.t.Helper()
	var compact bytes.Buffer
	check.OK(a.t, json.Compact(&compact, []byte(want)))
	check.Equal(a.t, "body", strings.TrimSpace(a.is(http.StatusOK).body), compact.String())
}

func quoted(text string) string {
	encoded, _ := json.Marshal(text) // Every string can be encoded.
	return string(encoded)
}

func textForm(command string) string {
	return `{"type":"runCommand","parameters":{"command":` + quoted(command) + `}}`
}

func jsonForm(members string) string { return `{"type":"runCommandJSON",` + members + `}` }

func commandPath(manager string) string {
	return "/ibmmq/rest/v2/admin/action/qmgr/" + manager + "/mqsc"
}

func (s *site) command(body string) answer {
	s.t.Helper()
	return s.call(http.MethodPost, commandPath(s.name), body)
}

type result struct {
	CommandResponse []struct {
		ReasonCode int
		Parameters map[string]json.RawMessage
	}
	OverallCompletionCode int
}

func (a answer) result() (r result) {
	a.t.Helper()
	check.OK(a.t, json.Unmarshal([]byte(a.is(http.StatusOK).body), &r))
	return r
}

func (a answer) done() answer {
	a.t.Helper()
	check.Equal(a.t, "completion code in "+a.body, a.result().OverallCompletionCode, 0)
	return a
}

// values returns one attribute of each object, as JSON.
func (a answer) values(key string) (values []string) {
	a.t.Helper()
	for _, entry := range a.done().result().CommandResponse {
		values = append(values, string(entry.Parameters[key]))
	}
	return values
}

func (s *site) run(commands ...string) {
	s.t.Helper()
	for _, command := range commands {
		s.command(textForm(command)).done()
	}
}

// awaitStatus waits for an attribute of DISPLAY QSTATUS.
func (s *site) awaitStatus(queue, key string, want int) {
	s.t.Helper()
	check.Eventually(s.t, key+" of "+queue, func() []string {
		return s.command(jsonForm(`"command":"display","qualifier":"qstatus","name":"` + queue + `","responseParameters":["all"]`)).values(key)
	}, []string{fmt.Sprint(want)})
}
