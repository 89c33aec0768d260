package users

import (
	"context"
	"sync"

	"github.com/clusq/clusq/internal/reason"
)

// Past these bounds on the logins that are being checked, or wait for that, further ones are refused.
const (
	maxLoginsPerHost = 128
	maxLogins        = 512
)

type attempt struct{ host, user string }

// turns lets one password at a time be tried for a user from a host, so that guessing in parallel is no faster.
type turns struct {
	mu     sync.Mutex
	lines  map[attempt]*line
	byHost map[string]int
	all    int
}

type line struct {
	turn   chan struct{}
	length int
}

func (t *turns) take(ctx context.Context, host, user string) (done func(), err error) {
	key := attempt{host, user}
	l := t.count(key, 1)
	if l == nil {
		return nil, reason.Errorf(reason.ResourceProblem, "too many logins are under way; try again later")
	}
	select {
	case l.turn <- struct{}{}:
		return func() {
			<-l.turn
			t.count(key, -1)
		}, nil
	case <-ctx.Done():
		t.count(key, -1)
		return nil, ctx.Err()
	}
}

// count returns nil if there is no room.
func (t *turns) count(key attempt, change int) *line {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.lines == nil {
		t.lines, t.byHost = map[attempt]*line{}, map[string]int{}
	}
	if t.all+change > maxLogins || t.byHost[key.host]+change > maxLoginsPerHost {
		return nil
	}
	l := t.lines[key]
	if l == nil {
		l = &line{turn: make(chan struct{}, 1)}
		t.lines[key] = l
	}
	t.all += change
	l.length += change
	if l.length == 0 {
		delete(t.lines, key)
	}
	t.byHost[key.host] += change
	if t.byHost[key.host] == 0 {
		delete(t.byHost, key.host)
	}
	return l
}
