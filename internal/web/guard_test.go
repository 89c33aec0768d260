package web_test

import (
	"context"
	"encoding/base64"
	"log/slog"
	"net"
	"net/http"
	"strings"
	"testing"

	"github.com/clusq/clusq/internal/access"
	"github.com/clusq/clusq/internal/check"
	"github.com/clusq/clusq/internal/rest"
	"github.com/clusq/clusq/internal/web"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

const loginPath = "/ibmmq/rest/v2/login"

func basic(credentials string) string {
	return "Basic " + base64.StdEncoding.EncodeToString([]byte(credentials))
}

func (s *site) logIn(credentials string) (cookie string) {
	s.t.Helper()
	set := s.call(http.MethodPost, loginPath, credentials, csrf, absent).is(http.StatusNoContent).header.Get("Set-Cookie")
	check.Contains(s.t, set, "LtpaToken2=", "HttpOnly", "SameSite=Strict")
	cookie, _, _ = strings.Cut(set, ";")
	return cookie
}

func TestALoginLastsUntilItsLogout(t *testing.T) {
	s := alone(t)
	cookie := s.logIn(`{"username":"ann","password":"x"}`)
	s.call(http.MethodGet, loginPath, "", "Cookie", cookie).isJSON(`{"user":[{"name":"ann","role":["MQWebAdmin","MQWebUser"]}]}`)
	s.call(http.MethodPost, commandPath("A"), textForm("PING QMGR"), "Cookie", cookie).done()
	s.call(http.MethodDelete, loginPath, "", "Cookie", cookie).is(http.StatusNoContent)
	s.call(http.MethodGet, loginPath, "", "Cookie", cookie).refused(http.StatusUnauthorized, "MQWB0112E")
	check.Contains(t, s.call(http.MethodGet, loginPath, "", "Cookie", cookie, "Authorization", basic("bob:x")).body, `"name":"bob"`)
	s.call(http.MethodPost, loginPath, `{"password":"x"}`).refused(http.StatusBadRequest, "username is missing")
}

func TestAWebPageFromElsewhereGetsNothingDone(t *testing.T) {
	s := alone(t, "DEFINE QLOCAL(Q)")
	s.put("Q", "kept")
	message := s.messagePath("v2", "Q")
	for _, c := range [][3]string{{http.MethodPost, commandPath("A"), textForm("CLEAR QLOCAL(Q)")}, {http.MethodPost, message, "x"}, {http.MethodDelete, message}, {http.MethodDelete, loginPath}} {
		s.call(c[0], c[1], c[2], csrf, absent).refused(http.StatusBadRequest, "MQWB0100E")
		s.call(c[0], c[1], c[2], "Origin", "http://elsewhere.example").refused(http.StatusForbidden, "may not call")
		s.call(c[0], c[1], c[2], "Host", "elsewhere.example").refused(http.StatusForbidden, "only to localhost")
	}
	s.call(http.MethodGet, message, "", "Host", "elsewhere.example").is(http.StatusForbidden)
	s.call(http.MethodGet, "/readyz", "", "Host", "elsewhere.example").is(http.StatusOK)
	s.awaitStatus("Q", "curdepth", 1)
	// The token may be empty, and a page of the queue manager's own may call it.
	got := check.Must(s.send(s.request(http.MethodDelete, message, "", csrf, "", "Origin", "http://"+s.address)))(t)
	check.Equal(t, "body", got.body, "kept")
}

func TestAWrongRouteSaysSo(t *testing.T) {
	s := alone(t)
	s.call(http.MethodGet, "/ibmmq/rest/v4/admin/qmgr", "").refused(http.StatusNotFound, "/openapi.json")
	s.call(http.MethodGet, "/nothing", "").refused(http.StatusNotFound, "/openapi.json")
	wrong := s.call(http.MethodGet, commandPath("A"), "")
	check.Equal(t, "Allow", wrong.is(http.StatusMethodNotAllowed).header.Get("Allow"), "POST")
}

// serve has no queue manager behind it. Each command calls run, and is done.
func serve(t *testing.T, ready bool, run func(context.Context)) *site {
	t.Parallel()
	listener := check.Must(new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0"))(t)
	api := &rest.API{Name: "A", Ready: func() bool { return ready }, Run: func(ctx context.Context, _ string) *clusqv1.CommandResponse {
		run(ctx)
		return &clusqv1.CommandResponse{Outcome: clusqv1.Outcome_OUTCOME_DONE, Replies: []*clusqv1.Reply{{Id: "AMQ8415I"}}}
	}}
	t.Cleanup(web.Serve(listener, web.Config{API: api, Guard: &access.Guard{}, Log: slog.New(slog.DiscardHandler)}).Close)
	return &site{t: t, name: "A", address: listener.Addr().String()}
}

func TestNothingChangesBeforeTheStartHasEnded(t *testing.T) {
	s := serve(t, false, func(context.Context) {})
	s.call(http.MethodGet, "/readyz", "").is(http.StatusServiceUnavailable)
	s.call(http.MethodGet, "/ibmmq/rest/v2/admin/qmgr", "").isJSON(`{"qmgr":[{"name":"A","state":"starting"}]}`)
	s.command(textForm("PING QMGR")).refused(http.StatusServiceUnavailable, "/readyz")
	s.call(http.MethodPost, s.messagePath("v2", "Q"), "x").refused(http.StatusServiceUnavailable, "/readyz")
}

func TestRequestsAreBoundedAndProbesAreNot(t *testing.T) {
	entered, release := make(chan struct{}, web.MaxRequests+1), make(chan struct{})
	s := serve(t, true, func(ctx context.Context) {
		entered <- struct{}{}
		select {
		case <-release:
		case <-ctx.Done():
		}
	})
	const path = "/ibmmq/rest/v2/admin/qmgr"
	var waiting []func() answer
	for range web.MaxRequests {
		waiting = append(waiting, s.inBackground(http.MethodGet, path))
		<-entered
	}
	s.call(http.MethodGet, path, "").refused(http.StatusServiceUnavailable, "the most allowed")
	s.call(http.MethodGet, "/healthz", "").is(http.StatusOK)
	close(release)
	for _, answered := range waiting {
		answered().is(http.StatusOK)
	}
	s.call(http.MethodGet, path, "").is(http.StatusOK)
}
