// Package conname converts between MQSC's connection names, host(port), and host:port.
package conname

import (
	"fmt"
	"net"
	"net/netip"
	"strconv"
	"strings"
)

// DefaultPort is used where a connection name gives only a host.
const DefaultPort = "1414"

// Parse returns the addresses in a connection name, which is a list separated by commas.
// A blank name stands for own, and a bare (port) for own's host.
func Parse(conname, own string) ([]string, error) {
	if strings.TrimSpace(conname) == "" {
		return []string{own}, nil
	}
	var addresses []string
	for item := range strings.SplitSeq(conname, ",") {
		address, err := parseOne(strings.TrimSpace(item), own)
		if err != nil {
			return nil, fmt.Errorf("%w; write it as 'host(port)'", err)
		}
		addresses = append(addresses, address)
	}
	return addresses, nil
}

func parseOne(item, own string) (string, error) {
	host, port := item, DefaultPort
	if before, after, found := strings.Cut(item, "("); found {
		inner, closed := strings.CutSuffix(after, ")")
		if !closed {
			return "", fmt.Errorf("%q lacks a closing parenthesis at its end", item)
		}
		host, port = strings.TrimSpace(before), strings.TrimSpace(inner)
		if host == "" {
			host, _, _ = net.SplitHostPort(own)
		}
	}
	if inner, bracketed := strings.CutPrefix(host, "["); bracketed {
		host = strings.TrimSuffix(inner, "]")
	}
	address := net.JoinHostPort(host, port)
	return address, CheckAddress(address)
}

// CheckAddress accepts a host:port that could be dialled.
func CheckAddress(address string) error {
	host, port, err := net.SplitHostPort(address)
	if err != nil {
		return fmt.Errorf("%q is not HOST:PORT", address)
	}
	if number, err := strconv.ParseUint(port, 10, 16); err != nil || number == 0 {
		return fmt.Errorf("%q is not a port from 1 to 65535", port)
	}
	if _, err := netip.ParseAddr(host); err != nil && !isHostName(host) {
		return fmt.Errorf("%q is neither a host name nor an IP address", host)
	}
	return nil
}

func isHostName(host string) bool {
	return host != "" && !strings.ContainsFunc(host, func(c rune) bool {
		letter := 'a' <= c && c <= 'z' || 'A' <= c && c <= 'Z'
		return !letter && (c < '0' || c > '9') && !strings.ContainsRune(".-_", c)
	})
}

// Format writes addresses as a connection name.
func Format(addresses ...string) string {
	items := make([]string, len(addresses))
	for i, address := range addresses {
		items[i] = address
		if host, port, err := net.SplitHostPort(address); err == nil {
			items[i] = host + "(" + port + ")"
		}
	}
	return strings.Join(items, ",")
}
