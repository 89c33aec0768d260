package web

import (
	"errors"
	"net/http"

	"github.com/clusq/clusq/internal/access"
	"github.com/clusq/clusq/internal/authrec"
	"github.com/clusq/clusq/internal/pki"
	"github.com/clusq/clusq/internal/reason"
	"github.com/clusq/clusq/internal/rest"
)

// need is what a route asks of its caller.
type need int

const (
	probe    need = iota + 1 // It is answered whatever the request's host name, and however busy the server.
	nothing                  // Anybody may call it.
	password                 // The handler checks credentials itself.
	identity                 // Any user who may connect may call it.

	// display needs DSP authority on the queue manager.
	display
	// use is like identity, for a handler that runs commands or opens queues. Those check the user's authority, as they do over gRPC.
	use
	// administer is for administrators.
	administer
)

func (n need) permit(user *access.Principal, r *http.Request) error {
	switch n {
	case identity, use:
		return nil
	case display:
		return user.Permit(authrec.Manager, "", authrec.Display)
	}
	return user.PermitAdministration(r.Pattern)
}

// credentials is the body of a login.
type credentials struct {
	User     string `json:"username"`
	Password string `json:"password"`
}

// admit completes a claim from the request's connection.
func (s *Server) admit(w http.ResponseWriter, r *http.Request, claim access.Claim) (*access.Principal, error) {
	if claim.Password != "" && !s.Guard.Secure() {
		s.warned.Do(func() {
			s.Log.Warn("an HTTP caller gave a password, which is not checked: without --certs, whoever reaches --http is an administrator")
		})
	}
	claim.Address, claim.Holder, claim.Web = r.RemoteAddr, pki.HolderOfTLS(r.TLS), true
	user, err := s.Guard.Admit(r.Context(), claim)
	if _, unproven := errors.AsType[access.Unproven](err); unproven {
		if r.Header.Get("X-Requested-With") == "" { // A page has a login form of its own, which the browser's would cover.
			w.Header().Set("WWW-Authenticate", `Basic realm="clusq", charset="UTF-8"`)
		}
		return nil, &rest.Error{Status: http.StatusUnauthorized, ID: "MQWB0104E", Reason: reason.NotAuthorized, Text: err.Error()}
	}
	return user, err
}
