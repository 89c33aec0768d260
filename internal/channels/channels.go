// Package channels runs a queue manager's message channels by its definitions: it finds where
// each leads, decides which may run, and carries out administrators' commands on them.
package channels

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"google.golang.org/grpc"

	"github.com/clusq/clusq/internal/catalog"
	"github.com/clusq/clusq/internal/membership"
	"github.com/clusq/clusq/internal/nameset"
	"github.com/clusq/clusq/internal/object"
	"github.com/clusq/clusq/internal/queue"
	"github.com/clusq/clusq/internal/store"
	"github.com/clusq/clusq/internal/transmit"
	"github.com/clusq/clusq/internal/transport/channel"
	"github.com/clusq/clusq/internal/trouble"
	"github.com/clusq/clusq/internal/wake"
	peerv1 "github.com/clusq/clusq/proto/clusq/peer/v1"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
	"github.com/clusq/clusq/repository"
)

// When the queue manager stops, running channels go on for drainTime, and then have settleTime to confirm what they have sent.
const (
	drainTime  = time.Second
	settleTime = 3 * time.Second
)

// Config is what Channels needs.
type Config struct {
	Name, QMID string
	Store      *store.Store
	Catalog    *catalog.Catalog
	Queues     *queue.Set
	Outbox     *transmit.Outbox
	Delivery   *transmit.Delivery
	Directory  *repository.Directory
	Membership *membership.Membership
	Dial       func(ctx context.Context, address string) (*grpc.ClientConn, error)
	Admit      func(context.Context, channel.Partner) (channel.PutCheck, error)
	OnEcho     func(*peerv1.Echo)
	// Offline keeps every channel from running.
	Offline bool
	Log     *slog.Logger
}

// Channels is safe for concurrent use.
type Channels struct {
	config      Config
	stops       stops
	answered    *nameset.Set // The ids of manual senders.
	servers     servers
	inbox       *transmit.Inbox
	senders     *channel.Senders
	receivers   *channel.Receivers
	requesters  requesters
	undefinable trouble.Note

	// commanding makes commands that are issued at once take effect one after another.
	commanding sync.Mutex
	closing    atomic.Bool
	news       wake.Bell
	stop       context.CancelFunc
	keeper     sync.WaitGroup
}

var errOffline = errors.New("it runs with --no-channels")

// Open starts nothing yet. Call it before the catalog is shared.
func Open(config Config) (_ *Channels, err error) {
	c := &Channels{config: config, news: wake.NewBell(), stop: func() {}}
	if c.stops.set, err = nameset.Open(config.Store, "stopped-channels"); err != nil {
		return nil, err
	}
	if c.answered, err = nameset.Open(config.Store, "answered-senders"); err != nil {
		return nil, err
	}
	if c.inbox, err = transmit.OpenInbox(config.Store, config.Delivery, c.gate); err != nil {
		return nil, err
	}
	engine := &channel.Config{
		Name: config.Name, QMID: config.QMID, Outbox: config.Outbox, Inbox: c.inbox, Route: c.route, HasWork: c.hasWork, Dial: config.Dial, Admit: config.Admit, Stopped: c.stops.has,
		Answer: c.answer, OnExhausted: func(key channel.Key) { c.stops.add(key) }, OnEvent: c.announce, OnEcho: config.OnEcho, Log: config.Log,
	}
	c.senders = channel.NewSenders(engine)
	c.receivers = channel.NewReceivers(engine, c.senders)
	c.requesters = requesters{receivers: c.receivers, log: config.Log, running: map[string]*requester{}}
	c.servers.read(config.Catalog)
	config.Catalog.Observe(c.observe)
	return c, nil
}

func (c *Channels) observe(change catalog.Change) {
	d := change.Subject()
	if d.Type.Family != object.Channels && !d.IsTransmissionQueue() {
		return
	}
	if change.After == nil && d.Type.Family == object.Channels {
		c.stops.lift(channel.Key{Channel: d.Name})
		c.requesters.end(d.Name)
	}
	c.servers.read(c.config.Catalog)
	c.senders.Nudge(func(key channel.Key) bool { return key.Partner == "" })
	c.news.Ring()
}

// Register serves the channels that other queue managers open.
func (c *Channels) Register(registrar grpc.ServiceRegistrar) {
	peerv1.RegisterChannelServiceServer(registrar, c.receivers)
}

// Readmit ends the receiving channels in order. Their senders connect again at once, under the rules as they are now.
func (c *Channels) Readmit(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, settleTime)
	defer cancel()
	c.receivers.End(ctx, func(channel.Key) bool { return true })
}

// Run lets sending channels start.
func (c *Channels) Run() {
	if c.config.Offline {
		return
	}
	c.config.Outbox.OnWork(c.Serve)
	ctx, stop := context.WithCancel(context.Background())
	c.stop = stop
	c.keeper.Go(func() { c.keep(ctx) })
}

// Serve starts the channel of a lane, if it has one that can call its partner. It does not block.
func (c *Channels) Serve(lane transmit.Lane) {
	if key, found := c.keyOf(lane); found && !c.config.Offline && (lane.Queue == "" || c.calls(key.Channel)) {
		c.senders.Start(key)
	}
}

// keep also starts the channels whose messages came before their definitions.
func (c *Channels) keep(ctx context.Context) {
	const settling = 50 * time.Millisecond // On a full repository, news of members comes in bursts.
	var started map[channel.Key]bool
	for again := true; again; again = c.news.Wait(ctx, time.Second) && wake.Sleep(ctx, settling) {
		for lane := range c.config.Outbox.Busy() {
			if key, _ := c.keyOf(lane); c.senders.Condition(key).State == clusqv1.ChannelState_CHANNEL_STATE_INACTIVE {
				c.Serve(lane)
			}
		}
		started = c.startManual(started)
	}
}

// Close turns senders away, sends what it quickly can, and leaves nothing in doubt with a partner that answers.
func (c *Channels) Close() {
	if c.closing.Swap(true) {
		return
	}
	c.stop()
	c.keeper.Wait()
	ctx, cancel := context.WithTimeout(context.Background(), drainTime+settleTime)
	defer cancel()
	var receiving sync.WaitGroup
	receiving.Go(func() { c.receivers.End(ctx, func(channel.Key) bool { return true }) })
	for until := time.Now().Add(drainTime); c.config.Outbox.Flowing() && time.Now().Before(until); {
		wake.Sleep(ctx, 2*time.Millisecond)
	}
	c.senders.Close(ctx)
	receiving.Wait()
	c.requesters.close()
}

// Review says that definitions or suspensions have changed.
func (c *Channels) Review() {
	c.news.Ring()
	c.inbox.Review()
}

// Nudge says that a member has changed or come back. It does not block.
func (c *Channels) Nudge(member string) {
	c.senders.Nudge(func(key channel.Key) bool { return key.Partner == member })
	c.news.Ring()
}

// Stopped reports whether an administrator has stopped all the channels of a name.
func (c *Channels) Stopped(channelName string) bool {
	return c.stops.has(channel.Key{Channel: channelName})
}

// Generation rises whenever a channel is stopped or started.
func (c *Channels) Generation() uint64 { return c.stops.generation.Load() }

// Condition describes a sending channel.
func (c *Channels) Condition(key channel.Key) channel.Condition {
	condition := c.senders.Condition(key)
	if c.stops.has(key) {
		condition.State = clusqv1.ChannelState_CHANNEL_STATE_STOPPED
	}
	return condition
}

// StateOf returns the state of the channel that serves a lane.
func (c *Channels) StateOf(lane transmit.Lane) clusqv1.ChannelState {
	key, _ := c.keyOf(lane)
	return c.Condition(key).State
}
