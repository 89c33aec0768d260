package main

import (
	"bytes"
	"context"
	"log"
	"os"
	"syscall"

	"github.com/clusq/clusq/internal/load"
)

// bareLogs is the least that any synced hop must do: two logs, one after the other, with no network and
// no recovery. Its latency is what this machine's disk and scheduler add to every broker's.
var bareLogs = broker{"two bare logs", startBare}

const (
	bareLogBytes = 16 << 20
	bareBacklog  = 10_000
)

type bareMessage struct {
	body      []byte
	confirmed chan struct{}
}

type bareHop struct{ in, out chan bareMessage }

func startBare(ctx context.Context, s *site) (hop, error) {
	ctx, stop := context.WithCancel(ctx)
	s.add(stop)
	h, between := bareHop{make(chan bareMessage, bareBacklog), make(chan bareMessage, bareBacklog)}, make(chan bareMessage, bareBacklog)
	for name, stage := range map[string]struct {
		from <-chan bareMessage
		pass func(bareMessage)
	}{
		"A": {h.in, func(m bareMessage) { close(m.confirmed); between <- m }},
		"B": {between, func(m bareMessage) { h.out <- m }},
	} {
		if err := s.write(name, string(make([]byte, bareLogBytes))); err != nil {
			return nil, err
		}
		file, err := os.OpenFile(s.path(name), os.O_WRONLY|syscall.O_DSYNC, 0)
		if err != nil {
			return nil, err
		}
		s.add(func() { _ = file.Close() })
		go func() {
			if err := commitGroups(ctx, file, stage.from, stage.pass); err != nil {
				log.Print(err) // The load then fails, since nothing arrives.
			}
		}()
	}
	return h, nil
}

// commitGroups writes all that waits with one sync, round and round a file that never grows.
func commitGroups(ctx context.Context, file *os.File, from <-chan bareMessage, pass func(bareMessage)) error {
	var (
		group []bareMessage
		data  []byte
	)
	for at := 0; ; at += len(data) {
		select {
		case m := <-from:
			group, data = append(group[:0], m), append(data[:0], m.body...)
		case <-ctx.Done():
			return nil
		}
		for range len(from) {
			m := <-from
			group, data = append(group, m), append(data, m.body...)
		}
		if at+len(data) > bareLogBytes {
			at = 0
		}
		if _, err := file.WriteAt(data, int64(at)); err != nil {
			return err
		}
		for _, m := range group {
			pass(m)
		}
	}
}

func (h bareHop) producer(context.Context, *undo) (load.Producer, error) {
	return func(_ context.Context, body []byte) (func(context.Context) error, error) {
		m := bareMessage{bytes.Clone(body), make(chan struct{})}
		h.in <- m
		return func(ctx context.Context) error {
			select {
			case <-m.confirmed:
				return nil
			case <-ctx.Done():
				return ctx.Err()
			}
		}, nil
	}, nil
}

func (h bareHop) consumers(context.Context, *undo) ([]load.Consumer, error) {
	return []load.Consumer{func(ctx context.Context, take func([]byte) error) error {
		for {
			select {
			case m := <-h.out:
				if err := take(m.body); err != nil {
					return err
				}
			case <-ctx.Done():
				return nil
			}
		}
	}}, nil
}
