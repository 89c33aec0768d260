//go:build linux

package wire

import (
	"encoding/binary"
	"fmt"
	"maps"
	"math"
	"net"
	"os"
	"path/filepath"
	"syscall"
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

// callerOf finds the process at the other end, unless that has hung up.
func (n *Network) callerOf(conn net.Conn) (name string, err error) {
	inode, err := socketBehind(conn)
	if err != nil {
		return "", err
	}
	n.mu.Lock()
	hosts := maps.Clone(n.hosts)
	n.mu.Unlock()
	for name, h := range hosts {
		if holds(h.pid, fmt.Sprintf("socket:[%d]", inode)) {
			return name, nil
		}
	}
	_, err = socketBehind(conn)
	return Client, err
}

// socketBehind asks sock_diag(7). Reading /proc/net/tcp for each connection would swamp the machine.
func socketBehind(conn net.Conn) (inode uint32, err error) {
	const byFamily, inodeAt = 20, syscall.NLMSG_HDRLEN + 68
	theirs, ours := conn.RemoteAddr().(*net.TCPAddr), conn.LocalAddr().(*net.TCPAddr)
	request := struct {
		syscall.NlMsghdr
		Family, Protocol, _, _ uint8
		States                 uint32
		Ports                  [4]byte
		Source, Destination    [16]byte
		Interface              uint32
		Cookie                 uint64
	}{Family: syscall.AF_INET, Protocol: syscall.IPPROTO_TCP, States: math.MaxUint32, Cookie: math.MaxUint64}
	request.Len, request.Type, request.Flags = uint32(binary.Size(request)), byFamily, syscall.NLM_F_REQUEST
	binary.BigEndian.PutUint32(request.Ports[:], uint32(theirs.Port<<16|ours.Port))
	copy(request.Source[:], theirs.IP.To4())
	copy(request.Destination[:], ours.IP.To4())
	encoded, _ := binary.Append(nil, binary.NativeEndian, request) // Its size is fixed.

	fd, err := syscall.Socket(syscall.AF_NETLINK, syscall.SOCK_DGRAM|syscall.SOCK_CLOEXEC, syscall.NETLINK_INET_DIAG)
	if err != nil {
		return 0, err
	}
	defer func() { _ = syscall.Close(fd) }()
	answer := make([]byte, 1024)
	if _, err = syscall.Write(fd, encoded); err == nil {
		_, err = syscall.Read(fd, answer)
	}
	if inode = binary.NativeEndian.Uint32(answer[inodeAt:]); err == nil && (binary.NativeEndian.Uint16(answer[4:]) != byFamily || inode == 0) {
		err = net.ErrClosed
	}
	return inode, err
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
