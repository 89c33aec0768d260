package lobby

import (
	"net"
	"testing"

	"github.com/clusq/clusq/internal/check"
)

type guest struct {
	net.Conn
	name   string
	closed *string
}

func (g guest) Close() error {
	*g.closed += g.name
	return nil
}

func TestTheOldestWaitingConnectionMakesRoom(t *testing.T) {
	var closed string
	l, named := Lobby{MaxWaiting: 2, MaxAll: 3}, func(name string) net.Conn { return guest{name: name, closed: &closed} }
	l.Wait(named("a"))
	l.Serve(named("a"))
	for _, name := range []string{"b", "c", "d"} {
		l.Wait(named(name))
	}
	check.Equal(t, "closed", closed, "b")
	l.Serve(named("c"))
	l.Serve(named("d"))
	l.Wait(named("e"))
	check.Equal(t, "closed when all are served", closed, "be")
	l.Leave(named("a"))
	l.Wait(named("f"))
	check.Equal(t, "closed after one has left", closed, "be")
}
