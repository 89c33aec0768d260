//go:build !linux || race

package socket

import "net"

// Quicken changes nothing here. The race detector learns from the ordinary calls that a write comes before its read.
func Quicken(conn net.Conn) net.Conn { return conn }
