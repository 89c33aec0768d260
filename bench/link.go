package main

import (
	"net"
	"slices"
	"time"

	"github.com/clusq/clusq/internal/child"
)

// link returns the address at which A reaches one of B's.
func (s *site) link(address string) (string, error) {
	if s.roundTrip == 0 {
		return address, nil
	}
	near, err := child.FreeAddress()
	if err != nil {
		return "", err
	}
	listener, err := net.Listen("tcp", near)
	if err != nil {
		return "", err
	}
	s.add(func() { _ = listener.Close() })
	go func() {
		for {
			a, err := listener.Accept()
			if err != nil {
				return
			}
			b, err := net.Dial("tcp", address)
			if err != nil {
				_ = a.Close()
				continue
			}
			go delay(a, b, s.roundTrip/2)
			go delay(b, a, s.roundTrip/2)
		}
	}()
	return near, nil
}

// delay copies until either connection ends. It is a link with latency, and with no loss or limit of its own below 64 MiB in flight.
func delay(from, to net.Conn, by time.Duration) {
	type chunk struct {
		data []byte
		due  time.Time
	}
	inFlight := make(chan chunk, 1024)
	go func() {
		defer close(inFlight)
		buffer := make([]byte, 64<<10)
		for {
			n, err := from.Read(buffer)
			if err != nil {
				return
			}
			inFlight <- chunk{slices.Clone(buffer[:n]), time.Now().Add(by)}
		}
	}()
	for c := range inFlight {
		time.Sleep(time.Until(c.due))
		_, _ = to.Write(c.data) // The copy the other way finds that it has ended.
	}
	_ = to.Close()
}
