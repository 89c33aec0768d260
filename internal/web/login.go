package web

import (
	"crypto/rand"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/clusq/clusq/internal/rest"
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
	user    string
	expires time.Time
}

func (l *logins) begin(user string, now time.Time) (token string) {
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

func (l *logins) find(token string, now time.Time) (user string, live bool) {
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
func (s *Server) identify(w http.ResponseWriter, r *http.Request) (string, error) {
	if user, password, given := r.BasicAuth(); given {
		return s.Authority.Authenticate(r, &Credentials{user, password})
	}
	cookie, err := r.Cookie(cookieName)
	if err != nil || cookie.Value == "" {
		return s.Authority.Authenticate(r, nil)
	}
	if user, live := s.logins.find(cookie.Value, time.Now()); live {
		return user, nil
	}
	setCookie(w, r, "")
	return "", &rest.Error{Status: http.StatusUnauthorized, ID: "MQWB0112E", Text: "the cookie " + cookieName + " is not of a current login here; log in again"}
}

func (s *Server) logIn(w http.ResponseWriter, r *http.Request) error {
	given, err := rest.ReadJSON[Credentials](w, r)
	if err != nil {
		return err
	}
	if given.User == "" || len(given.User) > maxUserBytes {
		return rest.Errorf(http.StatusBadRequest, "the username is missing or too long; give 1 to %d bytes", maxUserBytes)
	}
	user, err := s.Authority.Authenticate(r, &given)
	if err != nil {
		return err
	}
	setCookie(w, r, s.logins.begin(user, time.Now()))
	w.WriteHeader(http.StatusNoContent)
	return nil
}

type userEntry struct {
	Name  string   `json:"name"`
	Roles []string `json:"role"`
}

func (s *Server) whoAmI(w http.ResponseWriter, r *http.Request) error {
	entry := userEntry{Name: userOf(r), Roles: []string{"MQWebUser"}}
	if s.Authority.Permit(entry.Name, Administer, "") == nil {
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
