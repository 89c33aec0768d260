package web

import (
	"crypto/rand"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/clusq/clusq/internal/access"
	"github.com/clusq/clusq/internal/rest"
	"github.com/clusq/clusq/internal/users"
)

const (
	cookieName    = "LtpaToken2"
	loginLifetime = 2 * time.Hour
	// maxLogins bounds those that are kept. Past it the oldest ends.
	maxLogins    = 10_000
	maxUserBytes = 256
)

// logins are kept in memory, so a restart ends them.
type logins struct {
	mu      sync.Mutex
	byToken map[string]login
	tokens  []string // Oldest first; some may have ended.
}

type login struct {
	user    users.Login
	expires time.Time
}

func (l *logins) begin(user users.Login, now time.Time) (token string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.byToken == nil {
		l.byToken = map[string]login{}
	}
	if len(l.tokens) == maxLogins {
		l.tokens = slices.DeleteFunc(l.tokens, func(token string) bool { return l.byToken[token] == login{} })
	}
	if len(l.tokens) == maxLogins {
		delete(l.byToken, l.tokens[0])
		l.tokens = l.tokens[1:]
	}
	token = rand.Text()
	l.byToken[token], l.tokens = login{user, now.Add(loginLifetime)}, append(l.tokens, token)
	return token
}

func (l *logins) find(token string, now time.Time) (user users.Login, live bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.byToken[token].user, now.Before(l.byToken[token].expires)
}

func (l *logins) end(token string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	delete(l.byToken, token)
}

// setCookie removes the cookie if token is empty.
func setCookie(w http.ResponseWriter, r *http.Request, token string) {
	cookie := &http.Cookie{Name: cookieName, Value: token, Path: "/", HttpOnly: true, Secure: r.TLS != nil, SameSite: http.SameSiteStrictMode}
	if token == "" {
		cookie.MaxAge = -1
	}
	http.SetCookie(w, cookie)
}

// identify prefers a password to a cookie, which a client may have kept from before a restart.
func (s *Server) identify(w http.ResponseWriter, r *http.Request) (*access.Principal, error) {
	if user, password, given := r.BasicAuth(); given {
		return s.admit(w, r, access.Claim{User: user, Password: password})
	}
	cookie, err := r.Cookie(cookieName)
	if err != nil || cookie.Value == "" {
		return s.admit(w, r, access.Claim{})
	}
	if user, live := s.logins.find(cookie.Value, time.Now()); live {
		return s.admit(w, r, access.Claim{User: user.User, Login: user})
	}
	setCookie(w, r, "")
	return nil, &rest.Error{Status: http.StatusUnauthorized, ID: "MQWB0112E", Text: "the cookie " + cookieName + " is not of a current login here; log in again"}
}

func (s *Server) logIn(w http.ResponseWriter, r *http.Request) error {
	given, err := rest.ReadJSON[credentials](w, r)
	if err != nil {
		return err
	}
	if given.User == "" || len(given.User) > maxUserBytes {
		return rest.Errorf(http.StatusBadRequest, "the username is missing or too long; give 1 to %d bytes", maxUserBytes)
	}
	user, err := s.admit(w, r, access.Claim{User: given.User, Password: given.Password})
	if err != nil {
		return err
	}
	setCookie(w, r, s.logins.begin(user.Login(), time.Now()))
	w.WriteHeader(http.StatusNoContent)
	return nil
}

type userEntry struct {
	Name  string   `json:"name"`
	Roles []string `json:"role"`
}

func (s *Server) whoAmI(w http.ResponseWriter, r *http.Request) error {
	user := access.In(r.Context())
	entry := userEntry{Name: user.User, Roles: []string{"MQWebUser"}}
	if user.Administers() {
		entry.Roles = []string{"MQWebAdmin", "MQWebUser"}
	}
	rest.WriteJSON(w, http.StatusOK, map[string][]userEntry{"user": {entry}})
	return nil
}

func (s *Server) logOut(w http.ResponseWriter, r *http.Request) error {
	if cookie, err := r.Cookie(cookieName); err == nil {
		s.logins.end(cookie.Value)
	}
	setCookie(w, r, "")
	w.WriteHeader(http.StatusNoContent)
	return nil
}
