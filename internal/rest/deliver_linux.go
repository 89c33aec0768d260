package rest

import (
	"net"

	"golang.org/x/sys/unix"
)

// acknowledged reports whether the other end has acknowledged all that was written.
func acknowledged(conn net.Conn) bool {
	socket := tcpOf(conn)
	if socket == nil {
		return true
	}
	raw, err := socket.SyscallConn()
	if err != nil {
		return false
	}
	// A kernel that cannot tell leaves the count at 0, and the write is then all that is known.
	unacknowledged := 0
	err = raw.Control(func(fd uintptr) { unacknowledged, _ = unix.IoctlGetInt(int(fd), unix.SIOCOUTQ) })
	return err == nil && unacknowledged == 0
}
