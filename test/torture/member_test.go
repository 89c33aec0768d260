//go:build linux

package torture

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"strings"
	"syscall"
	"time"

	"github.com/clusq/clusq/client"
	"github.com/clusq/clusq/internal/child"
	"github.com/clusq/clusq/internal/fault/rig"
	"github.com/clusq/clusq/internal/mqsc"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

// member is one queue manager. Only one fault at a time may use it.
type member struct {
	*child.Process
	cluster *cluster
	build   build
	// Other members reach it at advertise, which changes when it moves. Applications, and the outsider, use door.
	advertise, door string
	closeRelay      func()
	damaged         int // How often its raft files have been.
	// doom is told that the process may end.
	doom context.CancelFunc
}

func (c *cluster) plan(name string) (m *member, err error) {
	m = &member{cluster: c, closeRelay: func() {}, doom: func() {}}
	if m.Process, err = child.New("", c.dir, name); err != nil {
		return nil, err
	}
	m.OnLaunch = func() { c.fail(c.net.Place(name, m.PID(), m.Listen)) }
	if m.door, err = child.FreeAddress(); err == nil {
		_, err = c.net.Relay(m.door, name)
	}
	return m, errors.Join(err, m.move())
}

// move gives it new addresses for its next start, and closes the old.
func (m *member) move() error {
	listen, errListen := child.FreeAddress()
	advertise, err := child.FreeAddress()
	if err = errors.Join(err, errListen); err != nil {
		return err
	}
	m.closeRelay()
	m.cluster.addresses.Lock()
	defer m.cluster.addresses.Unlock()
	m.Listen, m.advertise = listen, advertise
	m.closeRelay, err = m.cluster.net.Relay(advertise, m.Name)
	return err
}

func (m *member) start(b build) error {
	m.build, m.Binary, m.Flags = b, binaries[b], m.cluster.flagsOf(m)
	if err := m.Start(m.cluster.ctx); err != nil {
		return fmt.Errorf("%s: %s", m.Name, lastLines(err.Error(), 20))
	}
	living, doom := context.WithCancel(m.cluster.ctx)
	ended := m.Ended()
	m.doom = doom
	m.cluster.watchers.Go(func() {
		if <-ended; living.Err() == nil {
			m.cluster.fail(fmt.Errorf("%s has ended by itself:\n%s", m.Name, lastLines(m.Log(), 60)))
		}
	})
	return nil
}

func lastLines(text string, count int) string {
	lines := strings.SplitAfter(text, "\n")
	return strings.Join(lines[max(0, len(lines)-count):], "")
}

// restart starts whichever build the seed chooses.
func (m *member) restart(random *rand.Rand) error {
	return m.start(pick(random, shipped, rigged, rigged))
}

// end has cause end the process, and requires an exit status.
func (m *member) end(status int, cause func() error) error {
	m.doom()
	if err := cause(); err != nil {
		return err
	}
	select {
	case <-m.Ended():
	case <-time.After(patience):
		_ = m.signal(syscall.SIGQUIT) // Its log then has its goroutines.
		return fmt.Errorf("%s has not ended in %v, but only with status %d after SIGQUIT", m.Name, patience, m.Wait())
	}
	if got := m.Wait(); got != status {
		return fmt.Errorf("%s has ended with status %d, not %d:\n%s", m.Name, got, status, lastLines(m.Log(), 60))
	}
	return nil
}

func (m *member) signal(signal syscall.Signal) error { return syscall.Kill(m.PID(), signal) }

func (m *member) kill() error {
	return m.end(-1, func() error { return m.signal(syscall.SIGKILL) })
}

func (m *member) stop() error {
	return m.end(0, func() error { return m.signal(syscall.SIGTERM) })
}

func (m *member) cutPower() error {
	return m.end(rig.PowerCutStatus, func() error {
		return m.cluster.await("the rig to take the order", func() error {
			_ = m.order(rig.Order{CutPower: true}) // It never answers, and at first may not listen.
			select {
			case <-m.Ended():
				return nil
			case <-time.After(10 * time.Millisecond):
				return errors.New("it still runs")
			}
		})
	})
}

func (m *member) ended() bool {
	select {
	case <-m.Ended():
		return true
	default:
		return false
	}
}

func (m *member) order(order rig.Order) error {
	_, err := rig.Give(m.PID(), order)
	return err
}

// rig makes sure that it runs the rigged build, with its traffic flowing again.
func (m *member) rig() error {
	if m.build == rigged {
		return nil
	}
	if err := m.stop(); err != nil {
		return err
	}
	defer m.cluster.pause(500 * time.Millisecond)
	return m.start(rigged)
}

// visit connects directly, past the relays and their faults.
func (m *member) visit(use func(context.Context, *client.Conn) error) error {
	ctx, cancel := context.WithTimeout(m.cluster.ctx, patience)
	defer cancel()
	conn, err := client.Dialer{Reconnect: client.NoReconnect}.Dial(ctx, m.Listen)
	if err != nil {
		return err
	}
	return errors.Join(use(ctx, conn), conn.Close())
}

func (m *member) run(commands ...string) error {
	return m.visit(func(ctx context.Context, conn *client.Conn) error {
		for _, command := range commands {
			response, err := conn.Command(ctx, command)
			if err != nil || response.GetOutcome() != clusqv1.Outcome_OUTCOME_DONE {
				return errors.Join(fmt.Errorf("%s at %s: %v", command, m.Name, response), err)
			}
		}
		return nil
	})
}

// show returns some attributes of each object, joined by slashes.
func (m *member) show(what string, keywords ...string) (rows []string, err error) {
	err = m.visit(func(ctx context.Context, conn *client.Conn) error {
		response, err := conn.Command(ctx, "DISPLAY "+what+" ALL")
		for _, reply := range response.GetReplies() {
			var values []string
			for _, keyword := range keywords {
				for _, attribute := range reply.GetAttributes() {
					if attribute.GetName() == keyword {
						values = append(values, strings.TrimSuffix(mqsc.FormatAttribute(attribute)[len(keyword)+1:], ")"))
					}
				}
			}
			if len(values) > 0 {
				rows = append(rows, strings.Join(values, "/"))
			}
		}
		return err
	})
	return rows, err
}

func (m *member) status() (status *clusqv1.StatusResponse, err error) {
	err = m.visit(func(ctx context.Context, conn *client.Conn) (err error) {
		status, err = conn.Status(ctx)
		return err
	})
	return status, err
}

// logFrom returns a function that gives what has been logged since this call.
func (m *member) logFrom() func() string {
	path := m.Data() + ".log"
	var start int64
	if info, err := os.Stat(path); err == nil {
		start = info.Size()
	}
	return func() string {
		log, err := os.Open(path)
		if err != nil {
			return ""
		}
		defer func() { _ = log.Close() }()
		since, _ := io.ReadAll(io.NewSectionReader(log, start, 1<<30))
		return string(since)
	}
}
