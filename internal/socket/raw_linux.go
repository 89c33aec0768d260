//go:build !race

package socket

import (
	"io"
	"net"
	"os"
	"sync"
	"syscall"
	"unsafe"
)

// Quicken returns conn itself unless it is TCP.
func Quicken(conn net.Conn) net.Conn {
	tcp, is := conn.(*net.TCPConn)
	if !is {
		return conn
	}
	raw, err := tcp.SyscallConn()
	if err != nil {
		return conn
	}
	c := &quick{Conn: conn}
	c.in.prepare("read", syscall.SYS_READ, raw.Read)
	c.out.prepare("write", syscall.SYS_WRITE, raw.Write)
	return c
}

type quick struct {
	net.Conn
	in, out direction
}

// direction keeps the state of a call in fields, so that none allocates.
type direction struct {
	name string
	// whenReady repeats attempt until it has not had to wait. It also sees to deadlines and closing.
	whenReady func(attempt func(fd uintptr) bool) error
	attempt   func(fd uintptr) bool

	mu     sync.Mutex
	buffer []byte
	moved  uintptr
	errno  syscall.Errno
}

func (d *direction) prepare(name string, trap uintptr, whenReady func(func(uintptr) bool) error) {
	d.name, d.whenReady = name, whenReady
	d.attempt = func(fd uintptr) bool {
		for d.errno = syscall.EINTR; d.errno == syscall.EINTR; {
			d.moved, _, d.errno = syscall.RawSyscall(trap, fd, uintptr(unsafe.Pointer(&d.buffer[0])), uintptr(len(d.buffer)))
		}
		return d.errno != syscall.EAGAIN
	}
}

// maxMoveBytes keeps each call short, since the collector must wait for it.
const maxMoveBytes = 256 << 10

func (c *quick) move(d *direction, buffer []byte) (int, error) {
	d.buffer = buffer[:min(len(buffer), maxMoveBytes)]
	err := d.whenReady(d.attempt)
	if d.buffer = nil; err != nil {
		return 0, err
	}
	if d.errno != 0 {
		return 0, &net.OpError{Op: d.name, Net: "tcp", Source: c.LocalAddr(), Addr: c.RemoteAddr(), Err: os.NewSyscallError(d.name, d.errno)}
	}
	return int(d.moved), nil
}

func (c *quick) Read(buffer []byte) (int, error) {
	if len(buffer) == 0 {
		return 0, nil
	}
	c.in.mu.Lock()
	defer c.in.mu.Unlock()
	n, err := c.move(&c.in, buffer)
	if n == 0 && err == nil {
		return 0, io.EOF
	}
	return n, err
}

func (c *quick) Write(data []byte) (written int, err error) {
	c.out.mu.Lock()
	defer c.out.mu.Unlock()
	for written < len(data) && err == nil {
		var n int
		n, err = c.move(&c.out, data[written:])
		written += n
	}
	return written, err
}
