package web

import (
	"bytes"
	"io"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strings"

	"github.com/clusq/clusq/internal/access"
	"github.com/clusq/clusq/internal/reason"
	"github.com/clusq/clusq/internal/rest"
	"github.com/clusq/clusq/internal/wildcard"
)

const (
	csrfHeader    = "ibm-mq-rest-csrf-token"
	maxLoginBytes = 16 << 10
)

// guard is the one way to every handler.
func (s *Server) guard(route route) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		if err := s.serveRoute(route, w, r); err != nil {
			rest.WriteError(w, err)
		}
	}
}

func (s *Server) serveRoute(route route, w http.ResponseWriter, r *http.Request) error {
	if route.need == probe {
		return route.serve(w, r)
	}
	if err := s.checkSite(r); err != nil {
		return err
	}
	if version := r.PathValue("version"); version != "" && !slices.Contains(versions, version) {
		return errNoRoute
	}
	if err := checkCSRF(r); err != nil && route.need != password {
		return err
	}
	switch route.need {
	case nothing:
		return route.serve(w, r)
	case password: // A stranger who stalls must hold no place.
		body, err := io.ReadAll(io.LimitReader(r.Body, maxLoginBytes+1))
		if err != nil || len(body) > maxLoginBytes {
			return rest.Errorf(http.StatusBadRequest, "the body has not all come, or is over %d bytes; send only a username and a password", maxLoginBytes)
		}
		r.Body = io.NopCloser(bytes.NewReader(body))
	}
	if !s.room.TryAcquire(1) {
		return reason.Errorf(reason.ResourceProblem, "%d requests are under way, the most allowed; try again, or have fewer gets wait", maxRequests)
	}
	defer s.room.Release(1)
	if route.need == password {
		return route.serve(w, r)
	}
	user, err := s.identify(w, r)
	if err == nil {
		err = route.need.permit(user, r)
	}
	if err != nil {
		return err
	}
	s.lobby.Serve(rest.ConnOf(r))
	// Until the start-up scripts have run, a put would miss its queue.
	if route.need != identity && route.need != display && !s.API.Ready() {
		return reason.Errorf(reason.ManagerNotAvailable, "%s is starting or stopping; try again once /readyz answers 200", s.API.Name)
	}
	return route.serve(w, r.WithContext(access.With(r.Context(), user)))
}

// checkSite refuses what a web page from elsewhere has a browser send.
func (s *Server) checkSite(r *http.Request) error {
	if !s.answersTo(r.Host) {
		return s.forbid(r, "this queue manager answers only to localhost and its own names and addresses, not %.60q; use one, or start it with --allow-host", r.Host)
	}
	for _, origin := range r.Header.Values("Origin") {
		if parsed, err := url.Parse(origin); err != nil || parsed.Host == "" || !strings.EqualFold(parsed.Host, r.Host) {
			return s.forbid(r, "a page from %.60q may not call this queue manager; call it from a program, with no Origin header", origin)
		}
	}
	return nil
}

func (s *Server) forbid(r *http.Request, format, culprit string) error {
	err := rest.Errorf(http.StatusForbidden, format, culprit)
	s.Guard.RefuseAddress(r.RemoteAddr, err)
	return err
}

// answersTo takes any IP address that may be its own, since only a name can be pointed here by somebody else.
func (s *Server) answersTo(hostPort string) bool {
	host, _, err := net.SplitHostPort(hostPort)
	if err != nil {
		host = strings.Trim(hostPort, "[]")
	}
	host = strings.ToLower(host)
	ip, err := netip.ParseAddr(host)
	return err == nil && (ip.IsLoopback() || s.Exposed) || host == "localhost" ||
		slices.ContainsFunc(s.Hosts, func(pattern string) bool { return wildcard.Match(strings.ToLower(pattern), host) }) ||
		s.Guard.Secure() && s.Guard.Keys.Own().Chain[0].VerifyHostname(host) == nil
}

// checkCSRF wants a header that a browser sends to another site only with that site's leave, which is never given.
func checkCSRF(r *http.Request) error {
	if slices.Contains([]string{http.MethodGet, http.MethodHead, http.MethodOptions}, r.Method) || r.Header.Values(csrfHeader) != nil {
		return nil
	}
	return &rest.Error{Status: http.StatusBadRequest, ID: "MQWB0100E", Text: "the header " + csrfHeader + " is missing; add it, with any value"}
}
