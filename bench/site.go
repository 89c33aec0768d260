package main

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"time"

	"github.com/clusq/clusq/internal/child"
	"github.com/clusq/clusq/internal/load"
	"github.com/clusq/clusq/internal/wake"
)

// broker is a way to set up a hop from a node A to a node B.
type broker struct {
	name  string
	start func(context.Context, *site) (hop, error)
}

// hop makes connections, which last until their undo has run.
type hop interface {
	producer(context.Context, *undo) (load.Producer, error)
	consumers(context.Context, *undo) ([]load.Consumer, error)
}

// undo is run last first.
type undo []func()

func (u *undo) add(step func()) { *u = append(*u, step) }

func (u *undo) run() {
	for _, step := range slices.Backward(*u) {
		step()
	}
}

// site is where one broker's nodes run, on loopback.
type site struct {
	undo
	programs, dir string
	// roundTrip is added to the link from A to B.
	roundTrip time.Duration
}

func (s *site) path(names ...string) string {
	return filepath.Join(append([]string{s.dir}, names...)...)
}

func (s *site) program(name string) string { return filepath.Join(s.programs, name) }

func (s *site) write(name, text string) error { return os.WriteFile(s.path(name), []byte(text), 0o600) }

// spawn starts a program that logs to NAME.log, and waits until it takes connections at an address.
func (s *site) spawn(ctx context.Context, name, address string, environment []string, program string, args ...string) error {
	log, err := os.Create(s.path(name + ".log"))
	if err != nil {
		return err
	}
	command := exec.Command(program, args...)
	command.Dir, command.Env, command.Stdout, command.Stderr, command.SysProcAttr = s.dir, append(os.Environ(), environment...), log, log, child.DiesWithParent()
	if err := errors.Join(command.Start(), log.Close()); err != nil {
		return err
	}
	s.add(func() { _, _ = command.Process.Kill(), command.Wait() })
	err = retry(ctx, func() error {
		conn, err := net.Dial("tcp", address)
		if err == nil {
			err = conn.Close()
		}
		return err
	})
	if err != nil {
		logged, _ := os.ReadFile(log.Name())
		return fmt.Errorf("%s did not start: %w\n%s", name, err, logged)
	}
	return nil
}

func retry(ctx context.Context, attempt func() error) error {
	ctx, cancel := context.WithTimeout(ctx, 2*time.Minute)
	defer cancel()
	for {
		if err := attempt(); err == nil || !wake.Sleep(ctx, 100*time.Millisecond) {
			return err
		}
	}
}

func freeAddresses(all ...*string) (err error) {
	for _, address := range all {
		if *address, err = child.FreeAddress(); err != nil {
			break
		}
	}
	return err
}

func portOf(address string) string {
	_, port, _ := net.SplitHostPort(address)
	return port
}
