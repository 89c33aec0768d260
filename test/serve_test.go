package test

import (
	"encoding/json"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/clusq/clusq/internal/check"
)

func TestServeRefusesBadInput(t *testing.T) {
	t.Parallel()
	running, stopped, free := plan(t, "A").start(), plan(t, "B").start(), plan(t, "C")
	check.Equal(t, "exit status after SIGTERM", stopped.Signal(syscall.SIGTERM), 0)
	script := filepath.Join(t.TempDir(), "bad.mqsc")
	check.OK(t, os.WriteFile(script, []byte("DEFINE QLOCAL(A)\n\nDEFINE QLOCAL(B) MAXDEPHT(1)\n"), 0o600))
	for args, want := range map[string]string{
		"C --listen " + running.Listen:    "the address is already in use; stop what uses it, or choose another with --listen",
		"C --http " + running.HTTP:        "choose another with --http",
		"A --data " + running.Data():      "is locked, because another process is using it",
		"C --data " + stopped.Data():      "belongs to queue manager B, not C",
		"C --data " + script:              "cannot create the data folder",
		"no-good":                         "contains '-'",
		strings.Repeat("X", 49):           "use at most 48",
		"C --cluster a-b":                 "--cluster",
		"C --repository":                  "--repository needs a cluster",
		"C --join london":                 `--join: "london" is not HOST:PORT`,
		"C --listen 0.0.0.0:1414":         "give --certs, which clusq cert makes, or --insecure",
		"C --advertise 0.0.0.0:1414":      "nobody can dial",
		"C --mqsc " + script:              "bad.mqsc:3: AMQ8405I: Syntax error: DEFINE QLOCAL does not take MAXDEPHT",
		"C --mqsc " + script + ".missing": "no such file",
		"C --gossip fast":                 "lan or wan",
		"C --lsten x":                     "unknown flag: --lsten; see clusq serve --help",
		"":                                "takes one argument, the queue manager's name",
	} {
		clusq(t, "", append([]string{"serve", "--listen", free.Listen, "--http", free.HTTP}, strings.Fields(args)...)...).failed(t, 1, want)
	}
	running.mqsc("PING QMGR")
	stopped.start()
}

func TestScriptsApplyAtEveryStart(t *testing.T) {
	t.Parallel()
	scripts := t.TempDir()
	for name, text := range map[string]string{"1.mqsc": "DEFINE QLOCAL(Q) MAXDEPTH(1)", "2.mqsc": "ALTER QLOCAL(Q) MAXDEPTH(2)\nALTER QLOCAL(NONE) MAXDEPTH(2)", "notes.txt": "not MQSC"} {
		check.OK(t, os.WriteFile(filepath.Join(scripts, name), []byte(text), 0o600))
	}
	s := plan(t, "A", "--mqsc", scripts).start()
	s.run("kept\n", "put", "Q").succeeded(t)
	s.Kill()
	check.Contains(t, s.start().mqsc("DISPLAY QLOCAL(Q) MAXDEPTH CURDEPTH"), "MAXDEPTH(2)", "CURDEPTH(1)")
	status := s.run("", "status").succeeded(t)
	check.Contains(t, status, "2.mqsc:2 failed: AMQ8147E")
	check.Equal(t, "problems", strings.Count(status, "Problem"), 1)
}

func TestALongNameGetsAValidChannel(t *testing.T) {
	t.Parallel()
	const stem = "A.RATHER.LONG.QUEUE.MANAGER.NAME."
	first := plan(t, stem+"1", "--cluster", "C", "--repository").start()
	plan(t, stem+"2", "--join", first.Listen).start()
	check.EventuallyContains(t, func() string { return first.mqsc("DISPLAY CLUSQMGR(*)") }, stem+"1", stem+"2", "CHANNEL(TO.A.RATHER.L.")
}

func TestFlagsComeFromTheEnvironment(t *testing.T) {
	t.Parallel()
	s := plan(t, "A").start()
	c := command(t, "status")
	c.Env = append(c.Env, "CLUSQ_SERVER="+s.Listen, "CLUSQ_JSON=true")
	var status struct{ QueueManager string }
	check.OK(t, json.Unmarshal([]byte(finish(t, c, "").succeeded(t)), &status))
	check.Equal(t, "name", status.QueueManager, "A")

	c = command(t, "get", "Q")
	c.Env = append(c.Env, "CLUSQ_WAIT=soon")
	finish(t, c, "").failed(t, 1, "CLUSQ_WAIT", "soon")
}

func (s server) get(path, host string) (int, string) {
	request := check.Must(http.NewRequestWithContext(s.t.Context(), http.MethodGet, "http://"+s.HTTP+path, nil))(s.t)
	request.Host = host
	response, err := (&http.Transport{DisableKeepAlives: true}).RoundTrip(request)
	check.OK(s.t, err)
	defer func() { _ = response.Body.Close() }()
	return response.StatusCode, string(check.Must(io.ReadAll(response.Body))(s.t))
}

func TestHTTPRoutes(t *testing.T) {
	t.Parallel()
	host, sender := pair(t)
	host.mqsc("DEFINE QLOCAL('a/b%') DESCR('<b>\"x\"</b>')")
	sender.run("x\n", "put", "Q").succeeded(t)
	for path, want := range map[string][]string{
		"/healthz":            {"ok"},
		"/readyz":             {"ready"},
		"/v1/clusqmgr":        {`"clusqmgr":"HOST"`, `"qmtype":"REPOS"`, `"clusqmgr":"SENDER"`},
		"/v1/clusqmgr/SENDER": {`[{"clusqmgr":"SENDER"`, `"liveness":"ALIVE"`, `"suspend":"NO"`, `"deftype":"CLUSSDRA"`},
		"/v1/qcluster/Q":      {`"clusqmgr":"HOST"`},
		"/v1/chstatus/TO.*":   {`"rqmname":"SENDER"`, `"msgs":1`},
		"/v1/queues/Q":        {`"curdepth":1,`, `"share":true`},
		"/v1/queues/a/b%25":   {`"descr":"\u003cb\u003e\"x\"\u003c/b\u003e"`},
		"/v1/queues/NONE":     {"[]"},
	} {
		check.EventuallyContains(t, func() string {
			status, body := host.get(path, "")
			check.Equal(t, path, status, http.StatusOK)
			return body
		}, want...)
	}
	status, _ := host.get("/v1/queues", "elsewhere.example")
	check.Equal(t, "status for a foreign host name", status, http.StatusForbidden)
	status, _ = host.get("/v2/queues", "")
	check.Equal(t, "status of an unknown route", status, http.StatusNotFound)
}

func TestEveryCommandHasHelpWithAnExample(t *testing.T) {
	t.Parallel()
	for _, name := range strings.Fields("serve mqsc put get status leave backup restore trigger-monitor demo version") {
		check.Contains(t, clusq(t, "", name, "--help").succeeded(t), "Examples:", "clusq "+name)
	}
	check.Contains(t, clusq(t, "", "version").succeeded(t), "clusq ", "data format 4")
}
