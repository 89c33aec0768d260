// Package child runs queue managers as processes on loopback, so that they can really be killed.
package child

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/clusq/clusq/client"
	"github.com/clusq/clusq/internal/wake"
)

// Process is one `clusq serve`, which can be started again after it has ended.
type Process struct {
	Binary, Name string
	// Dir holds its data folder and its log.
	Dir          string
	Listen, HTTP string
	Flags        []string
	// Certs, if set, has both its certificate and an administrator's.
	Certs string
	// Environment adds to the variables that it gets.
	Environment []string
	// OnLaunch, if it is set, is called as soon as there is a process.
	OnLaunch func()

	command *exec.Cmd
	ended   chan struct{}
}

// New chooses a queue manager's addresses, and starts nothing.
func New(binary, dir, name string, flags ...string) (*Process, error) {
	listen, err := FreeAddress()
	http, errHTTP := FreeAddress()
	return &Process{Binary: binary, Name: name, Dir: dir, Listen: listen, HTTP: http, Flags: flags}, errors.Join(err, errHTTP)
}

// Data is its data folder.
func (p *Process) Data() string { return filepath.Join(p.Dir, p.Name) }

// Log is all that it has logged, over all its starts.
func (p *Process) Log() string {
	log, _ := os.ReadFile(p.Data() + ".log") // There is none before the first start.
	return string(log)
}

// Environment is this process's own, less the variables that would set flags.
func Environment() []string {
	return slices.DeleteFunc(os.Environ(), func(variable string) bool {
		return strings.HasPrefix(variable, "CLUSQ_") || strings.HasPrefix(variable, "MQSERVER=") || strings.HasPrefix(variable, "MQCCDTURL=")
	})
}

// Launch is Start without the wait.
func (p *Process) Launch() error {
	log, err := os.OpenFile(p.Data()+".log", os.O_CREATE|os.O_APPEND|os.O_WRONLY, 0o600)
	if err != nil {
		return err
	}
	command := exec.Command(p.Binary, append([]string{"serve", p.Name, "--data", p.Data(), "--listen", p.Listen, "--http", p.HTTP}, p.Flags...)...)
	if p.Certs != "" {
		command.Args = append(command.Args, "--certs", p.Certs)
	}
	command.Stdout, command.Stderr, command.Env, command.SysProcAttr = log, log, append(Environment(), p.Environment...), DiesWithParent()
	if err := errors.Join(command.Start(), log.Close()); err != nil {
		return err
	}
	ended := make(chan struct{})
	p.command, p.ended = command, ended
	if p.OnLaunch != nil {
		p.OnLaunch()
	}
	go func() {
		_ = command.Wait() // ProcessState has the status.
		close(ended)
	}()
	return nil
}

// Start returns once the queue manager serves clients.
func (p *Process) Start(ctx context.Context) error {
	if err := p.Launch(); err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	for wake.Until(ctx, p.ended, 5*time.Millisecond) {
		select {
		case <-p.ended:
			return fmt.Errorf("%s did not start:\n%s", p.Name, p.Log())
		default:
		}
		if conn, err := (client.Dialer{Certs: p.Certs}).Dial(ctx, p.Listen); err == nil {
			return conn.Close()
		}
	}
	return ctx.Err()
}

// PID is the id of the process that was last started.
func (p *Process) PID() int { return p.command.Process.Pid }

// Signal sends a signal that ends the process, and returns its exit status.
func (p *Process) Signal(signal os.Signal) int {
	if p.command == nil {
		return 0
	}
	_ = p.command.Process.Signal(signal) // It may have ended already.
	return p.Wait()
}

// Ended is closed once the process that was last started has ended.
func (p *Process) Ended() <-chan struct{} { return p.ended }

// Wait returns the exit status of the process that was last started.
func (p *Process) Wait() int {
	<-p.ended
	return p.command.ProcessState.ExitCode()
}

// Kill ends the process as kill -9 does.
func (p *Process) Kill() { p.Signal(os.Kill) }
