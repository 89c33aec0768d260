package child

import (
	"errors"
	"fmt"
	"net"
	"sync"
)

// A port must stay free while its process is down. So ports come from below the range
// that systems hand out, in blocks, and a process owns a block by holding its first port.
const firstPort, lastPort, blockPorts = 12000, 30000, 100

var ports = struct {
	sync.Mutex
	next  int
	locks []net.Listener
}{next: firstPort}

// FreeAddress returns a loopback address that is free for TCP and UDP, and that it has not returned before.
func FreeAddress() (string, error) {
	ports.Lock()
	defer ports.Unlock()
	for ports.next < lastPort {
		port := ports.next
		ports.next++
		address := fmt.Sprintf("127.0.0.1:%d", port)
		listener, err := net.Listen("tcp", address)
		switch first := port%blockPorts == 0; {
		case first && err == nil:
			ports.locks = append(ports.locks, listener)
		case first:
			ports.next = port + blockPorts
		case err == nil && errors.Join(probeUDP(address), listener.Close()) == nil:
			return address, nil
		}
	}
	return "", fmt.Errorf("no loopback port from %d to %d is free", firstPort, lastPort)
}

func probeUDP(address string) error {
	packets, err := net.ListenPacket("udp", address)
	if err != nil {
		return err
	}
	return packets.Close()
}
