package web

import (
	"log/slog"
	"net/http"
	"sync"

	"github.com/clusq/clusq/internal/rest"
)

// Need is what a route asks of its caller.
type Need int

const (
	probe    Need = iota + 1 // It is answered whatever the request's host name, and however busy the server.
	nothing                  // Anybody may call it.
	password                 // The handler checks credentials itself.
	identity                 // Any known user may call it.

	// Display and the rest are what an Authority is asked to permit.
	Display
	Administer
	Put
	Get
	Browse
)

// Credentials come from Basic authentication, or a login.
type Credentials struct {
	User     string `json:"username"`
	Password string `json:"password"`
}

// ErrUnauthenticated is an Authority's answer to credentials that are missing or wrong.
var ErrUnauthenticated = &rest.Error{Status: http.StatusUnauthorized, ID: "MQWB0104E", Text: "the request has no valid credentials; use Basic authentication or a client certificate, or log in"}

// Authority decides who a caller is, and what that user may do.
type Authority interface {
	// Authenticate returns the user. given is nil if the request has no password, though it may have a certificate.
	Authenticate(r *http.Request, given *Credentials) (user string, err error)
	// Permit refuses with the reason rest.NotAuthorized. queue is empty unless the route has one.
	Permit(user string, need Need, queue string) error
}

// Open is the Authority of a queue manager that has no users: whoever reaches it is an administrator.
type Open struct {
	Log    *slog.Logger
	warned sync.Once
}

// Authenticate takes the caller's word.
func (o *Open) Authenticate(_ *http.Request, given *Credentials) (string, error) {
	if given == nil || given.User == "" {
		return "admin", nil
	}
	o.warned.Do(func() {
		o.Log.Warn("an HTTP caller gave a password, which is not checked: whoever reaches --http is an administrator")
	})
	return given.User, nil
}

// Permit allows everything.
func (*Open) Permit(string, Need, string) error { return nil }
