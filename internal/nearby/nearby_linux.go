package nearby

import (
	"fmt"
	"io"
	"net"
	"os"
	"slices"
	"strings"
)

// A queue manager holds an abstract socket named @clusq:NAME:ADDRESS, which carries nothing. Unlike a
// file, that goes with its process however it ends, and is seen by just those who share its loopback.
const prefix = "@clusq:"

// Announce makes a queue manager findable until the result is closed.
func Announce(m Manager) (io.Closer, error) {
	return net.ListenUnixgram("unixgram", &net.UnixAddr{Net: "unixgram", Name: prefix + m.Name + ":" + m.Address})
}

// List returns the queue managers that run here, by name.
func List() (all []Manager, err error) {
	sockets, err := os.ReadFile("/proc/self/net/unix")
	if err != nil {
		return nil, fmt.Errorf("cannot list the queue managers on this machine: %w", err)
	}
	// The kernel's list may repeat a line if sockets come and go while it is read.
	for _, field := range slices.Compact(slices.Sorted(strings.FieldsSeq(string(sockets)))) {
		if rest, ours := strings.CutPrefix(field, prefix); ours {
			name, address, _ := strings.Cut(rest, ":")
			all = append(all, Manager{name, address})
		}
	}
	return all, nil
}
