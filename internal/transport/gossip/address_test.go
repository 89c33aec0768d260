package gossip

import (
	"context"
	"log/slog"
	"net"
	"net/netip"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/clusq/clusq/internal/check"
	"github.com/clusq/clusq/transport"
)

// zone is a DNS with one name, which fails while that has no address.
type zone struct {
	mu      sync.Mutex
	ips     []string
	answers int
}

func (z *zone) set(ips ...string) {
	z.mu.Lock()
	defer z.mu.Unlock()
	z.ips, z.answers = ips, 0
}

func (z *zone) answered() int {
	z.mu.Lock()
	defer z.mu.Unlock()
	return z.answers
}

func (z *zone) lookUp(_ context.Context, host string) (found []netip.Addr, err error) {
	if ip, err := netip.ParseAddr(host); err == nil {
		return []netip.Addr{ip}, nil
	}
	z.mu.Lock()
	defer z.mu.Unlock()
	if z.answers++; len(z.ips) == 0 {
		return nil, &net.DNSError{Name: host, Err: "no such host", IsNotFound: true}
	}
	for _, ip := range z.ips {
		found = append(found, netip.MustParseAddr(ip))
	}
	return found, nil
}

func nobody() map[string][]string { return nil }

func knowing(qmid, address string) func() map[string][]string {
	return func() map[string][]string { return map[string][]string{qmid: {address}} }
}

// startMember advertises the port under each of hosts, and calls the others.
func startMember(t *testing.T, name, hosts string, dns *zone, others func() map[string][]string) (g *Gossip, portNumber string) {
	port := check.Must(transport.Listen("127.0.0.1:0"))(t)
	port.Serve(transport.Door{})
	_, portNumber, _ = net.SplitHostPort(port.Address())
	var own []string
	for host := range strings.FieldsSeq(hosts) {
		own = append(own, net.JoinHostPort(host, portNumber))
	}
	g = Start(Config{
		Name: name, QMID: name, Port: port, Log: slog.New(slog.DiscardHandler), OnAlive: func(string) {}, LookUp: dns.lookUp,
		Profile: Profile{probeInterval: 50 * time.Millisecond, probeTimeout: 25 * time.Millisecond, gossipInterval: 20 * time.Millisecond},
		Rosters: func() map[string]Roster {
			return map[string]Roster{"C": {Own: own[0], Alternatives: own[1:], Others: others()}}
		},
	})
	t.Cleanup(func() {
		g.Close()
		port.Close()
	})
	return g, portNumber
}

func TestAMemberFollowsItsNameToANewAddress(t *testing.T) {
	dns := &zone{ips: []string{"127.0.0.2"}} // It does not listen there.
	// A member is refused at its new address while the old one is alive or suspect, and cannot tell.
	// So those whose rosters name it, as every full repository's does, call it again.
	var moverPort atomic.Pointer[string]
	watcher, watcherPort := startMember(t, "W", "127.0.0.1", dns, func() map[string][]string {
		if port := moverPort.Load(); port != nil {
			return knowing("M", "m.test:"+*port)()
		}
		return nil
	})
	mover, port := startMember(t, "M", "m.test", dns, knowing("W", "127.0.0.1:"+watcherPort))
	moverPort.Store(&port)
	check.Eventually(t, "its own address", func() string { return mover.Addresses("C")["M"] }, "127.0.0.2:"+port)

	dns.set("127.0.0.1")
	check.Eventually(t, "its address at the other", func() string { return watcher.Addresses("C")["M"] }, "127.0.0.1:"+port)
	check.Eventually(t, "the other's address", func() string { return mover.Addresses("C")["W"] }, "127.0.0.1:"+watcherPort)
}

func TestAMemberUsesTheListedAddressThatAnswers(t *testing.T) {
	watcher, watcherPort := startMember(t, "W", "127.0.0.1", &zone{}, nobody)
	_, port := startMember(t, "M", "127.0.0.2 127.0.0.1", &zone{}, knowing("W", "127.0.0.1:"+watcherPort))
	check.Eventually(t, "its address at the other", func() string { return watcher.Addresses("C")["M"] }, "127.0.0.1:"+port)
}

func TestAMemberStaysPutWhenDNSFailsOrReorders(t *testing.T) {
	dns := &zone{ips: []string{"127.0.0.1", "127.0.0.2"}}
	g, port := startMember(t, "M", "m.test", dns, nobody)
	address, problems := func() string { return g.Addresses("C")["M"] }, func() string { return strings.Join(g.Problems("C"), "\n") }
	check.Eventually(t, "address", address, "127.0.0.1:"+port)
	_, joined := g.Liveness("M")
	awaitLookUps := func() {
		check.Eventually(t, "enough look-ups", func() bool { return dns.answered() > missesBeforeMove+1 }, true)
	}

	dns.set()
	awaitLookUps()
	check.Contains(t, problems(), "m.test:"+port+" no longer resolves", "stays at 127.0.0.1:"+port)
	dns.set("127.0.0.2", "127.0.0.1")
	awaitLookUps()
	_, since := g.Liveness("M")
	check.Equal(t, "problems", problems(), "")
	check.Equal(t, "address", address(), "127.0.0.1:"+port)
	check.Equal(t, "the same pool", since.Equal(joined), true)
}
