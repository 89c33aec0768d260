package node

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"os"
	"slices"
	"strconv"
	"strings"
	"syscall"

	"github.com/clusq/clusq/internal/conname"
	"github.com/clusq/clusq/internal/name"
	"github.com/clusq/clusq/internal/transport/gossip"
	"github.com/clusq/clusq/routing"
)

// GossipProfile names a set of timings for gossip.
type GossipProfile string

// GossipLAN finds a dead member in about two seconds. GossipWAN is slower, and bears round trips of up to a second.
const (
	GossipLAN GossipProfile = "lan"
	GossipWAN GossipProfile = "wan"
)

var gossipProfiles = map[GossipProfile]gossip.Profile{GossipLAN: gossip.LAN, GossipWAN: gossip.WAN}

// Config describes a queue manager. Its fields match the flags of `clusq serve`,
// and errors name those flags.
type Config struct {
	// Name is the queue manager's. A data folder keeps the name that it was made with, and refuses any other.
	Name string
	// Data is the folder that holds all its state.
	Data string
	// Listen is the HOST:PORT for clients and other queue managers. Port 0 picks a free one.
	Listen string
	// HTTP is the HOST:PORT for the HTTP routes; empty for none.
	HTTP string
	// Advertise is how others reach it; empty to take that from Listen.
	Advertise string

	// Cluster, Repository and Join are shorthand for the definitions that make it a member.
	Cluster    string
	Repository bool
	Join       []string
	// Scripts are MQSC files, or folders of them, to apply at the start.
	Scripts []string

	// NoChannels serves clients, but starts no channel, repository or gossip, and dials nobody.
	NoChannels bool
	// Certs is a folder with ca.crt, node.crt and node.key. With it, every caller must prove who it is.
	Certs string
	// Users is the file that `clusq user` keeps. The default is users in Certs, which need not exist.
	Users string
	// AllowHosts are further host names to which HTTP answers, with * for any characters.
	AllowHosts []string
	// Insecure allows addresses other than loopback, although nobody is authenticated.
	Insecure bool
	// AllowExec lets SERVICE objects start programs.
	AllowExec bool
	// Standby waits for a data folder that another process has locked, and then takes over.
	Standby bool
	// Gossip should be the same on all members. Empty is GossipLAN.
	Gossip GossipProfile

	// WorkloadExit has the last word on each choice of an instance, while CLWLEXIT is blank or names a program.
	// It may be nil. It is called concurrently, and must not block.
	WorkloadExit routing.Exit

	// Log is slog's default if it is nil. Each line gets the attribute qmgr.
	Log *slog.Logger
	// Fatal is told of a failed disk, after which nothing more is confirmed. It should
	// end the process, and by default it panics.
	Fatal func(error)
}

func (c *Config) complete(ctx context.Context) error {
	c.Log = cmp.Or(c.Log, slog.Default()).With("qmgr", c.Name)
	if c.Fatal == nil {
		c.Fatal = func(err error) { panic(err) }
	}
	if err := name.Check(c.Name, name.MaxLength); err != nil {
		return fmt.Errorf("the queue manager needs a valid name: %w", err)
	}
	c.Gossip = cmp.Or(c.Gossip, GossipLAN)
	if _, known := gossipProfiles[c.Gossip]; !known {
		return fmt.Errorf("--gossip takes lan or wan, not %q", c.Gossip)
	}
	if c.Certs == "" && c.Users != "" {
		return errors.New("--users needs --certs, since passwords are not taken without TLS")
	}
	if c.Certs != "" && c.Insecure {
		return errors.New("--certs and --insecure contradict each other; keep one")
	}
	for _, host := range c.AllowHosts {
		if _, err := netip.ParseAddr(host); err != nil && (host == "" || strings.ContainsAny(host, ":/ ")) {
			return fmt.Errorf("--allow-host: %q is not a host name; give one with no scheme or port", host)
		}
	}
	if c.Data == "" {
		return errors.New("--data is empty; name a folder")
	}
	if err := name.Check(c.Cluster, name.MaxLength); err != nil && c.Cluster != "" {
		return fmt.Errorf("--cluster: %w", err)
	}
	for _, address := range c.Join {
		if err := conname.CheckAddress(address); err != nil {
			return fmt.Errorf("--join: %w; give the --listen address of a full repository, such as 127.0.0.1:1414", err)
		}
	}
	if c.Advertise != "" {
		if err := conname.CheckAddress(c.Advertise); err != nil {
			return fmt.Errorf("--advertise: %w", err)
		}
		if host, _, _ := net.SplitHostPort(c.Advertise); isEverywhere(host) {
			return fmt.Errorf("--advertise: nobody can dial %s; give a name or address of this host", c.Advertise)
		}
	}
	if err := c.checkListening(ctx, "--listen", c.Listen); err != nil || c.HTTP == "" {
		return err
	}
	return c.checkListening(ctx, "--http", c.HTTP)
}

func (c *Config) checkListening(ctx context.Context, flag, address string) error {
	host, port, err := net.SplitHostPort(address)
	if _, errPort := strconv.ParseUint(port, 10, 16); err != nil || errPort != nil {
		return fmt.Errorf("%s: %q is not HOST:PORT, such as 127.0.0.1:1414", flag, address)
	}
	if c.Insecure || c.Certs != "" {
		return nil
	}
	if host != "" {
		ips, err := net.DefaultResolver.LookupNetIP(ctx, "ip", host)
		if err != nil {
			return fmt.Errorf("%s: the host name %q does not resolve; give an address of this host", flag, host)
		}
		if !slices.ContainsFunc(ips, func(ip netip.Addr) bool { return !ip.IsLoopback() }) {
			return nil
		}
	}
	return fmt.Errorf("%s %s is not a loopback address, and without TLS anyone who reaches it is an administrator; give --certs, which clusq cert makes, or --insecure if you trust the network", flag, address)
}

func isEverywhere(host string) bool {
	ip, err := netip.ParseAddr(host)
	return host == "" || err == nil && ip.IsUnspecified()
}

// addresses returns how others reach the port that was bound, and how this process does.
func (c *Config) addresses(bound string) (advertise, local string, err error) {
	host, _, _ := net.SplitHostPort(c.Listen)
	boundHost, port, _ := net.SplitHostPort(bound)
	if isEverywhere(host) {
		boundHost = "127.0.0.1"
		if host, err = os.Hostname(); err != nil && c.Advertise == "" {
			return "", "", fmt.Errorf("the host's name is unknown (%w); give --advertise", err)
		}
	}
	return cmp.Or(c.Advertise, net.JoinHostPort(host, port)), net.JoinHostPort(boundHost, port), nil
}

func listenError(flag, address string, err error) error {
	if errors.Is(err, syscall.EADDRINUSE) {
		return fmt.Errorf("cannot listen on %s: the address is already in use; stop what uses it, or choose another with %s", address, flag)
	}
	return fmt.Errorf("cannot listen on %s: %w; choose another address with %s", address, err, flag)
}
