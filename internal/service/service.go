// Package service starts and stops the programs that SERVICE objects name. It uses no shell.
package service

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"os"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/clusq/clusq/internal/catalog"
	"github.com/clusq/clusq/internal/child"
	"github.com/clusq/clusq/internal/object"
	"github.com/clusq/clusq/internal/reason"
	"github.com/clusq/clusq/internal/wake"
	"github.com/clusq/clusq/internal/words"
)

const (
	// maxPrograms bounds those that run at once.
	maxPrograms = 256
	// stopPatience is how long a server has to end by itself before it is killed.
	stopPatience = 10 * time.Second
)

// Runner is safe for concurrent use.
type Runner struct {
	Catalog *catalog.Catalog
	// Allowed is false unless the queue manager was started with --allow-exec.
	Allowed bool
	// Address is passed to each program as CLUSQ_SERVER.
	Address string
	Log     *slog.Logger

	mu       sync.Mutex
	servers  map[string]*Server
	programs int
}

// Server is a running service of SERVTYPE(SERVER).
type Server struct {
	Definition *object.Definition
	PID        int
	Since      time.Time

	process *os.Process
	ended   chan struct{}
}

func (r *Runner) find(name string) (*object.Definition, error) {
	d := r.Catalog.Get(object.Services, name)
	switch {
	case d == nil:
		return nil, reason.Errorf(reason.UnknownObject, "service %s not found", name)
	case !r.Allowed:
		return nil, reason.Errorf(reason.CommandFailed, "service %s is not run, because whoever can define it could run anything; start the queue manager with --allow-exec", name)
	}
	return d, nil
}

// launch needs r.mu.
func (r *Runner) launch(d *object.Definition, program, arguments object.Keyword, serverPID int) (*Server, error) {
	inserts := strings.NewReplacer("+QMNAME+", r.Catalog.Manager().Name, "+MQ_SERVICE_NAME+", d.Name, "+MQ_SERVER_PID+", strconv.Itoa(serverPID))
	args, err := words.Split(d.Text(arguments))
	switch {
	case d.Text(program) == "":
		return nil, reason.Errorf(reason.CommandFailed, "service %s has no %s; give it one with ALTER SERVICE", d.Name, program)
	case err != nil:
		return nil, reason.Errorf(reason.CommandFailed, "in the %s of service %s %v; mend it with ALTER SERVICE", arguments, d.Name, err)
	case r.programs >= maxPrograms:
		return nil, reason.Errorf(reason.CommandFailed, "service %s is not run, because %d programs run already, the most allowed; stop some", d.Name, maxPrograms)
	}
	for i := range args {
		args[i] = inserts.Replace(args[i])
	}
	command := exec.Command(inserts.Replace(d.Text(program)), args...)
	command.Env = append(child.Environment(), "CLUSQ_SERVER="+r.Address)
	files := make([]*os.File, 2)
	for i, keyword := range []object.Keyword{object.StandardOutput, object.StandardError} {
		if files[i], err = os.OpenFile(cmp.Or(inserts.Replace(d.Text(keyword)), os.DevNull), os.O_CREATE|os.O_APPEND|os.O_WRONLY, 0o600); err != nil {
			return nil, reason.Errorf(reason.CommandFailed, "service %s cannot open its %s: %v", d.Name, keyword, err)
		}
		defer func() { _ = files[i].Close() }() // The program has its own copy.
	}
	command.Stdout, command.Stderr = files[0], files[1]
	if d.Text(object.Control) != "STARTONLY" {
		command.SysProcAttr = child.DiesWithParent()
	}
	if err := command.Start(); err != nil {
		return nil, reason.Errorf(reason.CommandFailed, "service %s cannot run its %s: %v", d.Name, program, err)
	}
	s := &Server{d, command.Process.Pid, time.Now(), command.Process, make(chan struct{})}
	r.programs++
	go func() { // It ends with the program, which may outlive the queue manager.
		err := command.Wait()
		r.Log.Info("a service's program has ended", "service", d.Name, "pid", s.PID, "status", fmt.Sprint(cmp.Or(err, errors.New("exit status 0"))))
		r.mu.Lock()
		defer r.mu.Unlock()
		r.programs--
		if r.servers[d.Name] == s {
			delete(r.servers, d.Name)
		}
		close(s.ended)
	}()
	return s, nil
}

// Start runs a service's STARTCMD.
func (r *Runner) Start(name string) error {
	d, err := r.find(name)
	if err != nil {
		return err
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if running := r.servers[name]; running != nil {
		return reason.Errorf(reason.InUse, "service %s is already running, as process %d", name, running.PID)
	}
	s, err := r.launch(d, object.StartCommand, object.StartArguments, 0)
	if err == nil && d.Text(object.ServiceType) == "SERVER" {
		if r.servers == nil {
			r.servers = map[string]*Server{}
		}
		r.servers[name] = s
	}
	return err
}

// Stop runs a service's STOPCMD, or signals a server that has none, and waits for the end.
func (r *Runner) Stop(name string) error {
	r.mu.Lock()
	server := r.servers[name]
	d, err := r.find(name)
	var awaited *Server
	switch {
	case server != nil && (d == nil || d.Text(object.StopCommand) == ""):
		_ = server.process.Signal(syscall.SIGTERM) // It may have just ended.
		err = nil                                  // A server is stopped even if its definition has gone.
	case err != nil:
	case server != nil:
		_, err = r.launch(d, object.StopCommand, object.StopArguments, server.PID)
	case d.Text(object.ServiceType) == "SERVER":
		err = reason.Errorf(reason.CommandFailed, "service %s is not running", name)
	default:
		awaited, err = r.launch(d, object.StopCommand, object.StopArguments, 0)
	}
	r.mu.Unlock()
	awaited = cmp.Or(awaited, server)
	if err == nil {
		wake.Until(context.Background(), awaited.ended, stopPatience)
		_ = awaited.process.Kill() // It has ended, unless it is stuck.
		<-awaited.ended
	}
	return err
}

// Servers returns those that run, by name.
func (r *Runner) Servers() []*Server {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.SortedFunc(maps.Values(r.servers), func(a, b *Server) int { return cmp.Compare(a.Definition.Name, b.Definition.Name) })
}

// StartAll starts the services that go with the queue manager, and returns why any could not.
func (r *Runner) StartAll() (problems []string) {
	for _, d := range r.Catalog.Match(object.Services, "*") {
		if d.Text(object.Control) == "MANUAL" || d.IsTemplate() {
			continue
		}
		if err := r.Start(d.Name); err != nil && reason.Of(err) != reason.InUse {
			r.Log.Error(err.Error())
			problems = append(problems, err.Error())
		}
	}
	return problems
}

// StopAll stops every server but those of CONTROL(STARTONLY), and the commands of CONTROL(QMGR).
func (r *Runner) StopAll() {
	names := map[string]bool{}
	for _, s := range r.Servers() {
		names[s.Definition.Name] = s.Definition.Text(object.Control) != "STARTONLY"
	}
	for _, d := range r.Catalog.Match(object.Services, "*") {
		if r.Allowed && d.Text(object.Control) == "QMGR" && d.Text(object.ServiceType) == "COMMAND" && d.Text(object.StopCommand) != "" {
			names[d.Name] = true
		}
	}
	var stopping sync.WaitGroup
	for name, stop := range names {
		stopping.Go(func() {
			if !stop {
				return
			}
			if err := r.Stop(name); err != nil {
				r.Log.Error(err.Error())
			}
		})
	}
	stopping.Wait()
}
