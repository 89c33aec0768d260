package node

import (
	"bytes"
	"context"
	"fmt"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/clusq/clusq/client"
	"github.com/clusq/clusq/internal/check"
	"github.com/clusq/clusq/internal/child"
	"github.com/clusq/clusq/transport"
)

// lab runs real queue managers in this process. Their stores are on disks that lose
// unsynced writes when the power is cut, and their raft groups snapshot often.
type lab struct {
	*fabric
	t       *testing.T
	dir     string
	members []*member
	// defaults are applied to each member before its own options.
	defaults []option
}

type member struct {
	lab    *lab
	t      *testing.T
	config Config
	disk   *vfs.MemFS
	log    logBuffer
	node   *Node
	conn   *client.Conn
}

type logBuffer struct {
	mu     sync.Mutex
	buffer bytes.Buffer
}

func (b *logBuffer) Write(data []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.buffer.Write(data)
}

func (b *logBuffer) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.buffer.String()
}

func newLab(t *testing.T) *lab {
	t.Parallel()
	l := &lab{fabric: newFabric(), t: t, dir: t.TempDir()}
	t.Cleanup(func() {
		var stopping sync.WaitGroup
		for _, m := range l.members {
			stopping.Go(m.stop)
		}
		stopping.Wait()
		for _, m := range l.members {
			if t.Failed() {
				t.Logf("log of %s at %s:\n%s", m.name(), m.address(), m.log.String())
			}
		}
	})
	return l
}

type option func(*Config)

func founding(cluster string) option {
	return func(c *Config) { c.Cluster, c.Repository = cluster, true }
}

func joining(others ...*member) option {
	return func(c *Config) {
		c.Join = nil
		for _, other := range others {
			c.Join = append(c.Join, other.address())
		}
	}
}

func asRepository(c *Config) { c.Repository = true }

// plan makes a member that has not been started.
func (l *lab) plan(name string, options ...option) *member {
	m := &member{lab: l, t: l.t, disk: vfs.NewCrashableMem()}
	m.config = Config{Name: name, Data: filepath.Join(l.dir, fmt.Sprint(name, len(l.members))), Log: slog.New(slog.NewTextHandler(&m.log, nil))}
	m.move()
	m.with(l.defaults...).with(options...)
	l.members = append(l.members, m)
	return m
}

func (l *lab) start(name string, options ...option) *member { return l.plan(name, options...).start() }

// cluster starts cluster C, and returns its full repositories and then its other members.
func (l *lab) cluster(repositories, others string) []*member {
	full := strings.Fields(repositories)
	all := []*member{l.start(full[0], founding("C"))}
	for _, name := range full[1:] {
		all = append(all, l.start(name, joining(all[0]), asRepository))
	}
	for _, name := range strings.Fields(others) {
		all = append(all, l.start(name, joining(all[0])))
	}
	all[0].awaitMembers(append(strings.Fields(others), full...)...)
	for _, m := range all {
		m.awaitVoters(full...)
		m.awaitRepositories(full...)
	}
	return all
}

func (m *member) name() string    { return m.config.Name }
func (m *member) address() string { return m.config.Listen }

func (m *member) with(options ...option) *member {
	for _, apply := range options {
		apply(&m.config)
	}
	return m
}

// move gives it a new address for its next start.
func (m *member) move() *member {
	m.config.Listen = check.Must(child.FreeAddress())(m.t)
	m.lab.claim(m)
	return m
}

func (m *member) tryStart() (err error) {
	m.node, err = start(m.t.Context(), m.config, seams{
		disk: m.disk, snapshotEvery: 8, dropPacket: func(address string) bool { return m.lab.drops(m, address) },
		dialer: transport.Dialer{DialTCP: func(ctx context.Context, address string) (net.Conn, error) { return m.lab.dial(ctx, m, address) }},
	})
	if err == nil {
		m.conn, err = client.Dialer{Reconnect: client.NoReconnect, Application: "lab", Certs: m.config.Certs}.Dial(m.t.Context(), m.node.Address())
	}
	return err
}

func (m *member) start() *member {
	m.t.Helper()
	check.OK(m.t, m.tryStart())
	return m
}

func (m *member) running() bool { return m.node != nil }

func (m *member) stop() {
	if !m.running() {
		return
	}
	_ = m.conn.Close()
	if err := m.node.Close(); err != nil {
		m.t.Errorf("stopping %s: %v", m.name(), err)
	}
	m.node = nil
}

func (m *member) restart() *member {
	m.t.Helper()
	m.stop()
	return m.start()
}

// losePower stops it with no word to anyone, and keeps only what it had synced.
func (m *member) losePower() {
	_ = m.conn.Close()
	m.lab.partition([]*member{m}, m.lab.members)
	survived := m.disk.CrashClone(vfs.CrashCloneCfg{})
	m.stop()
	m.disk = survived
	m.lab.reconnect(m)
}

// backup copies its store as it is now. Like a real backup, it leaves raft out.
func (m *member) backup() *vfs.MemFS { return m.disk.CrashClone(vfs.CrashCloneCfg{}) }

func (m *member) restore(backup *vfs.MemFS) *member {
	m.stop()
	m.disk = backup
	check.OK(m.t, os.RemoveAll(m.config.Data))
	return m
}

func sorted(items ...string) []string { return slices.Sorted(slices.Values(items)) }
