package test

import (
	"math"
	"net"
	"sync"
	"sync/atomic"

	"github.com/clusq/clusq/client"
	"github.com/clusq/clusq/internal/check"
)

// tether is a loopback proxy between clients and a queue manager, whose connections can be made to fail.
type tether struct {
	to       server
	listener net.Listener
	fate     func() fate // Of each new connection.
	breaks   atomic.Int64
	held     sync.RWMutex // While it is locked, answers wait.

	mu      sync.Mutex
	sockets []net.Conn
}

// fate is how a connection ends by itself.
type fate struct {
	// Its client is cut off after cutAt bytes of calls, or of answers if onAnswers.
	cutAt     int
	onAnswers bool
	// With unnoticed, the queue manager's end stays open, as when a host vanishes.
	unnoticed bool
}

func lasting() fate { return fate{cutAt: math.MaxInt} }

func newTether(to server, fate func() fate) *tether {
	p := &tether{to: to, fate: fate, listener: check.Must(net.Listen("tcp", "127.0.0.1:0"))(to.t)}
	var accepting, carrying sync.WaitGroup
	accepting.Go(func() {
		for near, err := p.listener.Accept(); err == nil; near, err = p.listener.Accept() {
			p.carry(near, &carrying)
		}
	})
	to.t.Cleanup(func() {
		_ = p.listener.Close()
		accepting.Wait()
		p.cut()
		carrying.Wait()
	})
	return p
}

func (p *tether) carry(near net.Conn, carrying *sync.WaitGroup) {
	far, err := net.Dial("tcp", p.to.Listen)
	if err != nil {
		_ = near.Close()
		return
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.sockets = append(p.sockets, near, far)
	fate := p.fate()
	pump := func(from, to net.Conn, left int) {
		buffer := make([]byte, 32<<10)
		for err := error(nil); err == nil && left > 0; {
			var count int
			if count, err = from.Read(buffer[:min(left, len(buffer))]); from == far {
				p.awaitRelease()
			}
			if left -= count; err == nil {
				_, err = to.Write(buffer[:count])
			}
		}
		if left == 0 {
			p.breaks.Add(1)
		}
		if _ = near.Close(); !fate.unnoticed {
			_ = far.Close()
		}
	}
	calls, answers := fate.cutAt, math.MaxInt
	if fate.onAnswers {
		calls, answers = answers, calls
	}
	carrying.Go(func() { pump(near, far, calls) })
	carrying.Go(func() { pump(far, near, answers) })
}

func (p *tether) awaitRelease() {
	p.held.RLock()
	defer p.held.RUnlock()
}

// holdAnswers lets calls be carried out with nothing heard of them, until release.
func (p *tether) holdAnswers() (release func()) {
	p.held.Lock()
	release = sync.OnceFunc(p.held.Unlock)
	p.to.t.Cleanup(release)
	return release
}

func (p *tether) cut() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, socket := range p.sockets {
		_ = socket.Close()
	}
	p.sockets = nil
}

// dial tries again, since a connection's fate may be to end in its greeting.
func (p *tether) dial() (conn *client.Conn) {
	t := p.to.t
	check.Eventually(t, "connecting", func() (err error) {
		conn, err = client.Dial(t.Context(), p.listener.Addr().String())
		return err
	}, nil)
	t.Cleanup(func() { _ = conn.Close() })
	return conn
}
