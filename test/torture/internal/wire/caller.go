package wire

import (
	"context"
	"fmt"
	"maps"
	"net"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/clusq/clusq/internal/wake"
)

// senderOf knows a packet's host by its port, since a queue manager sends from the one that it listens on.
func (n *Network) senderOf(from net.Addr) string {
	n.mu.Lock()
	defer n.mu.Unlock()
	for name, h := range n.hosts {
		if h.listen.Port == from.(*net.UDPAddr).Port {
			return name
		}
	}
	return ""
}

// callerOf finds the process at the other end. It tries more than once, because
// Linux's table of sockets changes while it is read, and a new process is placed only once it runs.
func (n *Network) callerOf(ctx context.Context, conn net.Conn) (name string, known bool) {
	const attempts, pause = 5, 10 * time.Millisecond
	for range attempts {
		n.mu.Lock()
		hosts := maps.Clone(n.hosts)
		n.mu.Unlock()
		hosts[Client] = host{pid: os.Getpid()}
		if socket := socketBehind(conn); socket != "" {
			for name, h := range hosts {
				if holds(h.pid, socket) {
					return name, true
				}
			}
		}
		wake.Sleep(ctx, pause)
	}
	return "", false
}

func socketBehind(conn net.Conn) string {
	const local, remote, inode = 1, 2, 9
	port := func(address net.Addr) string { return fmt.Sprintf(":%04X", address.(*net.TCPAddr).Port) }
	theirs, ours := port(conn.RemoteAddr()), port(conn.LocalAddr())
	table, _ := os.ReadFile("/proc/net/tcp")
	for line := range strings.Lines(string(table)) {
		if !strings.Contains(line, theirs) {
			continue
		}
		if fields := strings.Fields(line); len(fields) > inode && strings.HasSuffix(fields[local], theirs) && strings.HasSuffix(fields[remote], ours) {
			return "socket:[" + fields[inode] + "]"
		}
	}
	return ""
}

func holds(pid int, socket string) bool {
	dir := fmt.Sprintf("/proc/%d/fd", pid)
	entries, _ := os.ReadDir(dir) // The process may have ended.
	for _, entry := range entries {
		if target, _ := os.Readlink(filepath.Join(dir, entry.Name())); target == socket {
			return true
		}
	}
	return false
}
