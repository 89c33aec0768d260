package trigger

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"os/exec"
	"strings"
	"sync"
	"time"

	"github.com/clusq/clusq/client"
	"github.com/clusq/clusq/internal/object"
	"github.com/clusq/clusq/internal/words"
)

// maxBackground bounds the programs that run without being waited for. There, the monitor waits.
const maxBackground = 64

// Monitor starts a program for each trigger message on an initiation queue.
type Monitor struct {
	Conn *client.Conn
	// Server is passed to each program as CLUSQ_SERVER.
	Server         string
	Stdout, Stderr io.Writer
	Log            *slog.Logger
}

// Run returns when ctx ends, once the programs that it has started have.
func (m *Monitor) Run(ctx context.Context, queue string) error {
	reader, err := m.Conn.OpenReader(ctx, queue, client.ReaderOptions{})
	if err != nil {
		return err
	}
	m.Log.Info("waiting for trigger messages", "queue", queue)
	var running sync.WaitGroup
	defer running.Wait()
	slots, unit := make(chan struct{}, maxBackground), m.Conn.Begin()
	for {
		messages, err := reader.Get(ctx, unit, client.GetOptions{Wait: time.Hour})
		if err == nil {
			err = unit.Commit(ctx)
		}
		switch {
		case ctx.Err() != nil:
			return nil
		case errors.Is(err, client.ErrNoMessage) || errors.Is(err, client.ErrBackedOut):
			continue
		case err != nil:
			return err
		}
		command, background, err := m.command(messages[0])
		if err != nil {
			m.Log.Error("a message on the initiation queue starts nothing", "id", messages[0].ID, "cause", err)
		} else if slots <- struct{}{}; background {
			running.Go(func() { m.run(command, slots) })
		} else {
			m.run(command, slots)
		}
	}
}

func (m *Monitor) run(command *exec.Cmd, slots <-chan struct{}) {
	defer func() { <-slots }()
	m.Log.Info("starting a program", "program", command.Path)
	if err := command.Run(); err != nil {
		m.Log.Error("a triggered program has failed", "program", command.Path, "cause", err)
	}
}

// command gives the program its trigger message as one argument, after those in APPLICID and before those in ENVRDATA.
func (m *Monitor) command(message client.Message) (command *exec.Cmd, background bool, err error) {
	var t Message
	// A report is the queue manager's own message too, but has an application's format and body.
	if message.Format != Format || message.OriginApplication != object.OwnApplication || message.Feedback != 0 || json.Unmarshal(message.Body, &t) != nil {
		return nil, false, errors.New("it is not a trigger message of the queue manager")
	}
	extra, background := strings.CutSuffix(strings.TrimSpace(t.EnvironmentData), "&")
	first, err := words.Split(t.Application)
	last, errLast := words.Split(extra)
	if err != nil || errLast != nil || len(first) == 0 {
		return nil, false, fmt.Errorf("PROCESS(%s) names no program; set its APPLICID", t.Process)
	}
	command = exec.Command(first[0], append(append(first[1:], string(message.Body)), last...)...)
	command.Stdout, command.Stderr = m.Stdout, m.Stderr
	command.Env = append(os.Environ(), "CLUSQ_SERVER="+m.Server, "TRIGGER_QUEUE="+t.Queue, "TRIGGER_QMGR="+t.Manager, "TRIGGER_DATA="+t.TriggerData, "TRIGGER_USERDATA="+t.UserData)
	return command, background, nil
}
