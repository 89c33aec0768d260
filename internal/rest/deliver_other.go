//go:build !linux

package rest

import "net"

// acknowledged cannot ask this system, so the write is all that is known.
func acknowledged(net.Conn) bool { return true }
