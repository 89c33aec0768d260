package web

import (
	"testing"
	"time"

	"github.com/clusq/clusq/internal/check"
	"github.com/clusq/clusq/internal/users"
)

func TestLoginsExpireAndAreBounded(t *testing.T) {
	var l logins
	now := time.Now()
	live := func(token string, at time.Time) bool {
		_, live := l.find(token, at)
		return live
	}
	first, second := l.begin(users.Login{User: "first"}, now), l.begin(users.Login{User: "second"}, now)
	check.Equal(t, "live until, and at, the end", []bool{live(first, now.Add(loginLifetime-1)), live(first, now.Add(loginLifetime))}, []bool{true, false})
	l.end(l.begin(users.Login{User: "brief"}, now))
	for range maxLogins - 2 {
		l.begin(users.Login{User: "other"}, now)
	}
	check.Equal(t, "the oldest, while an ended one made room", live(first, now), true)
	l.begin(users.Login{User: "one too many"}, now)
	check.Equal(t, "the two oldest", []bool{live(first, now), live(second, now)}, []bool{false, true})
	check.Equal(t, "logins kept", []int{len(l.byToken), len(l.tokens)}, []int{maxLogins, maxLogins})
}
