package gossip

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/clusq/clusq/internal/wake"
	"github.com/clusq/clusq/transport"
)

const (
	lookUpTimeout = 2 * time.Second
	// A member looks its own name up again after this many probes.
	probesPerLookUp = 10
	// It moves after this many answers in a row without its address, since one answer may be partial.
	missesBeforeMove = 2
)

// resolve returns at least one address, and puts an IPv4 one first. memberlist deals in IP addresses, not names.
func (c *Config) resolve(ctx context.Context, address string) ([]netip.AddrPort, error) {
	host, port, err := net.SplitHostPort(address)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, lookUpTimeout)
	defer cancel()
	ips, err := c.lookUp(ctx, host)
	if err != nil {
		return nil, err
	}
	found := make([]netip.AddrPort, len(ips))
	for i, ip := range ips {
		if found[i], err = netip.ParseAddrPort(net.JoinHostPort(ip.Unmap().String(), port)); err != nil {
			return nil, err
		}
	}
	best := max(0, slices.IndexFunc(found, func(at netip.AddrPort) bool { return at.Addr().Is4() }))
	found[0], found[best] = found[best], found[0]
	return found, nil
}

func (c *Config) lookUp(ctx context.Context, host string) ([]netip.Addr, error) {
	if c.LookUp != nil {
		return c.LookUp(ctx, host)
	}
	return net.DefaultResolver.LookupNetIP(ctx, "ip", host)
}

// choose returns an address that answers this member's own call, since memberlist advertises only one.
// If none does, it keeps to the preferred one: not every network lets a host call its own public address.
func (p *pool) choose(ctx context.Context, preferred string) string {
	if len(p.candidates) == 1 || p.reaches(ctx, []string{preferred}) {
		return preferred
	}
	for _, address := range p.candidates {
		if address != preferred && p.reaches(ctx, []string{address}) {
			return address
		}
	}
	return preferred
}

// watchOwnAddress ends once the member is no longer at the address that it advertises.
// A failure of DNS, or another order of the same addresses, is no reason to leave the pool.
func (p *pool) watchOwnAddress() {
	if _, err := netip.ParseAddrPort(p.own); err == nil && len(p.candidates) == 1 {
		return
	}
	ctx, advertised := p.network.ctx, p.network.advertised
	for misses := 0; wake.Sleep(ctx, probesPerLookUp*p.config.Profile.probeInterval); {
		own := p.choose(ctx, p.own)
		found, err := p.config.resolve(ctx, own)
		if ctx.Err() != nil {
			return
		}
		if err != nil {
			p.unresolved.Set(p.log, fmt.Sprintf("%s no longer resolves (%s), so gossip stays at %s and other members may fail to connect; mend DNS, --advertise or the CLUSRCVR's CONNAME",
				own, transport.Explain(err), advertised))
			continue
		}
		p.unresolved.Clear()
		if slices.Contains(found, advertised) {
			misses = 0
		} else if misses++; misses == missesBeforeMove {
			p.log.Info("gossip follows this queue manager to a new address", "at", own, "old", advertised, "new", found[0])
			p.moved.Store(true)
			return
		}
	}
}
