package node

import (
	"context"
	"net"
	"sync"
	"syscall"
)

// fabric is loopback, with links between members that a test can cut.
type fabric struct {
	mu      sync.Mutex
	owners  map[string]*member // By port.
	cut     map[link]bool
	lossy   map[link]loss
	conns   map[*tracked]bool
	dropUDP bool
}

// link is the direction in which a connection is made.
type link struct{ from, to *member }

// loss is which way the connections of a link lose their bytes, with no word to either end.
type loss uint8

const (
	loseRequests loss = 1 << iota
	loseAnswers
)

type tracked struct {
	net.Conn
	fabric *fabric
	link   link
}

func newFabric() *fabric {
	return &fabric{owners: map[string]*member{}, cut: map[link]bool{}, lossy: map[link]loss{}, conns: map[*tracked]bool{}}
}

func portOf(address string) string {
	_, port, _ := net.SplitHostPort(address)
	return port
}

func (f *fabric) claim(m *member) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.owners[portOf(m.config.Listen)] = m
}

func (f *fabric) dial(ctx context.Context, from *member, address string) (net.Conn, error) {
	conn, err := new(net.Dialer).DialContext(ctx, "tcp", address)
	if err != nil {
		return nil, err
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	l := link{from, f.owners[portOf(address)]}
	if f.cut[l] {
		_ = conn.Close()
		return nil, syscall.EHOSTUNREACH
	}
	t := &tracked{conn, f, l}
	f.conns[t] = true
	return t, nil
}

func (t *tracked) loses(what loss) bool {
	t.fabric.mu.Lock()
	defer t.fabric.mu.Unlock()
	return t.fabric.lossy[t.link]&what != 0
}

func (t *tracked) Write(data []byte) (int, error) {
	if t.loses(loseRequests) {
		return len(data), nil
	}
	return t.Conn.Write(data)
}

func (t *tracked) Read(data []byte) (int, error) {
	for {
		if n, err := t.Conn.Read(data); err != nil || !t.loses(loseAnswers) {
			return n, err
		}
	}
}

// lose lasts until the link is severed.
func (f *fabric) lose(what loss, from, to *member) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.lossy[link{from, to}] = what
}

func (t *tracked) Close() error {
	t.fabric.mu.Lock()
	defer t.fabric.mu.Unlock()
	delete(t.fabric.conns, t)
	return t.Conn.Close()
}

func (f *fabric) drops(from *member, address string) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.dropUDP || f.cut[link{from, f.owners[portOf(address)]}]
}

func (f *fabric) blockUDP(blocked bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.dropUDP = blocked
}

// sever ends the connections that from has made to the other, and refuses new ones.
func (f *fabric) sever(from, to *member) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.cut[link{from, to}] = true
	for t := range f.conns {
		if t.link == (link{from, to}) {
			_ = t.Conn.Close()
		}
	}
	delete(f.lossy, link{from, to})
}

// partition cuts both ways between each of these and each of those.
func (f *fabric) partition(these, those []*member) {
	for _, a := range these {
		for _, b := range those {
			if a != b {
				f.sever(a, b)
				f.sever(b, a)
			}
		}
	}
}

// reconnect lifts the cuts to and from one member.
func (f *fabric) reconnect(m *member) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for l := range f.cut {
		if l.from == m || l.to == m {
			delete(f.cut, l)
		}
	}
}

func (f *fabric) heal() {
	f.mu.Lock()
	defer f.mu.Unlock()
	clear(f.cut)
}
