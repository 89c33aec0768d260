package node

import (
	"context"
	"net"
	"path/filepath"
	"slices"
	"sync/atomic"
	"time"

	"github.com/clusq/clusq/internal/access"
	"github.com/clusq/clusq/internal/admin"
	"github.com/clusq/clusq/internal/catalog"
	"github.com/clusq/clusq/internal/channels"
	"github.com/clusq/clusq/internal/command"
	"github.com/clusq/clusq/internal/deadletter"
	"github.com/clusq/clusq/internal/demand"
	"github.com/clusq/clusq/internal/dispatch"
	"github.com/clusq/clusq/internal/doctor"
	"github.com/clusq/clusq/internal/folder"
	"github.com/clusq/clusq/internal/leave"
	"github.com/clusq/clusq/internal/listener"
	"github.com/clusq/clusq/internal/membership"
	"github.com/clusq/clusq/internal/policy"
	"github.com/clusq/clusq/internal/queue"
	"github.com/clusq/clusq/internal/report"
	"github.com/clusq/clusq/internal/service"
	"github.com/clusq/clusq/internal/session"
	"github.com/clusq/clusq/internal/shorthand"
	"github.com/clusq/clusq/internal/spool"
	"github.com/clusq/clusq/internal/store"
	"github.com/clusq/clusq/internal/survey"
	"github.com/clusq/clusq/internal/trace"
	"github.com/clusq/clusq/internal/transmit"
	"github.com/clusq/clusq/internal/transport/gossip"
	"github.com/clusq/clusq/internal/upkeep"
	"github.com/clusq/clusq/internal/version"
	"github.com/clusq/clusq/repository"
	"github.com/clusq/clusq/transport"
)

// parts is a queue manager while it is put together. Nothing calls back until all of it exists.
type parts struct {
	config           Config
	seams            seams
	node             *Node
	data             *folder.Folder
	port             *transport.Port
	guard            *access.Guard
	advertise, local string

	spool      *spool.Spool
	catalog    *catalog.Catalog
	policy     *policy.Policy
	queues     *queue.Set
	outbox     *transmit.Outbox
	delivery   *transmit.Delivery
	directory  *repository.Directory
	membership *membership.Membership
	channels   *channels.Channels
	gossip     *gossip.Gossip
	shorthand  *shorthand.Shorthand
	sessions   *session.Service
	services   *service.Runner
	upkeep     *upkeep.Upkeep
	dispatcher *dispatch.Dispatcher
	demand     *demand.Watcher
	tracer     *trace.Tracer
	listeners  *listener.Listeners
	survey     *survey.Service

	scriptProblems atomic.Pointer[[]string]
}

func (p *parts) assemble(ctx context.Context) (err error) {
	if p.advertise, p.local, err = p.config.addresses(p.port.Address()); err != nil {
		return err
	}
	for _, step := range []func(context.Context) error{p.openQueues, p.openGuard, p.openCluster, p.run, p.openApplications} {
		if err := step(ctx); err != nil {
			return err
		}
	}
	return nil
}

func (p *parts) openQueues(context.Context) error {
	s := p.data.Store
	messages, err := spool.Open(s)
	if err != nil {
		return err
	}
	if p.catalog, err = catalog.Open(s, p.config.Name); err != nil {
		return err
	}
	if p.policy, err = policy.Open(s); err != nil {
		return err
	}
	p.spool, p.queues = messages, queue.Open(s, messages, p.catalog, p.config.Log)
	p.delivery = transmit.NewDelivery(s, messages, p.queues, p.catalog, p.config.Log)
	p.tracer = trace.New(p.config.Name, s)
	p.delivery.OnProbe = p.tracer.OnProbe
	p.outbox, err = transmit.OpenOutbox(s, messages, p.catalog, p.queues, p.config.Log)
	return err
}

// network is the transport as the repository needs it.
type network struct {
	transport.Dialer
	port *transport.Port
}

func (n network) Endpoint(name string) net.Listener { return n.port.Endpoint(name) }
func (network) Explain(err error) string            { return transport.Explain(err) }

func (p *parts) openCluster(ctx context.Context) (err error) {
	c, s := &p.config, p.data.Store
	p.directory, err = repository.Open(repository.Config{
		Name: c.Name, QMID: p.data.QMID, Advertise: p.advertise, Local: p.local, Dir: filepath.Join(c.Data, folder.RaftDir),
		Store: s.Section(store.SpaceRepository), Network: network{p.seams.dialer, p.port}, Offline: c.NoChannels,
		Secure: p.guard.Secure(), Audit: p.guard,
		OnMember: p.memberChanged, InUse: p.outbox.HasMessagesFor, Log: c.Log, Fatal: c.Fatal, SnapshotEvery: p.seams.snapshotEvery,
	})
	if err != nil {
		return err
	}
	p.trustDirectory()
	if err := p.directory.CheckNotRunning(ctx, c.Join); err != nil {
		return err
	}
	p.membership, err = membership.Open(membership.Config{QMID: p.data.QMID, Store: s, Catalog: p.catalog, Directory: p.directory, Advertise: p.advertise, OnChange: p.declared, Log: c.Log})
	if err != nil {
		return err
	}
	p.channels, err = channels.Open(channels.Config{
		Name: c.Name, QMID: p.data.QMID, Store: s, Catalog: p.catalog, Queues: p.queues, Outbox: p.outbox, Delivery: p.delivery,
		Directory: p.directory, Membership: p.membership, Dial: p.seams.dialer.Dial, Admit: p.guard.AdmitPartner, OnEcho: p.tracer.OnEcho, Offline: c.NoChannels, Log: c.Log,
	})
	if err != nil {
		return err
	}
	p.shorthand, err = shorthand.Apply(shorthand.Config{
		Cluster: c.Cluster, Repository: c.Repository, Advertise: p.advertise, Join: c.Join,
		QMID: p.data.QMID, Store: s, Catalog: p.catalog, Membership: p.membership, Identify: p.directory.Identify, Log: c.Log,
	})
	return err
}

func (p *parts) run(context.Context) error {
	p.gossip = gossip.Start(gossip.Config{
		Name: p.config.Name, QMID: p.data.QMID, Profile: gossipProfiles[p.config.Gossip], Port: p.port, Dialer: p.seams.dialer,
		Rosters: p.membership.Rosters, OnAlive: p.channels.Nudge, Log: p.config.Log, DropPacket: p.seams.dropPacket,
	})
	p.node.onClose(p.gossip.Close)
	p.node.undo = append(p.node.undo, p.directory.Close)
	if err := p.membership.Start(); err != nil {
		return err
	}
	p.declared()
	p.channels.Run()
	p.node.onClose(p.channels.Close)
	p.directory.Register(p.port.Services(nil))
	return nil
}

func (p *parts) memberChanged(name string) {
	p.channels.Nudge(name)
	p.gossip.Review()
}

func (p *parts) declared() {
	p.channels.Review()
	p.gossip.Review()
}

func (p *parts) join() {
	if p.config.NoChannels {
		p.config.Log.Warn("under --no-channels no message is sent or received, and nothing is advertised")
		p.shorthand.Forgo()
		return
	}
	p.shorthand.Join()
	p.node.onClose(p.shorthand.Close)
}

func (p *parts) openApplications(context.Context) error {
	var dial demand.Dial
	if !p.config.NoChannels {
		dial = p.seams.dialer.Dial
	}
	p.demand = demand.NewWatcher(&demand.Gauge{QMID: p.data.QMID, Catalog: p.catalog, Queues: p.queues}, dial)
	p.node.onClose(p.demand.Close)
	p.dispatcher = dispatch.New(dispatch.Config{
		Name: p.config.Name, QMID: p.data.QMID, Store: p.data.Store, Catalog: p.catalog, Queues: p.queues, Outbox: p.outbox,
		Directory: p.directory, Membership: p.membership, Channels: p.channels, Demand: p.demand, Exit: p.config.WorkloadExit,
		AwaitCluster: p.shorthand.AwaitCluster, Liveness: p.gossip.Liveness, Meet: p.gossip.Meet,
	})
	p.sessions = session.NewService(p.data.Store, p.catalog, p.queues, p.dispatcher)
	p.sessions.Guard, p.guard.Stopped = p.guard, p.channels.Stopped
	p.services = &service.Runner{Catalog: p.catalog, Allowed: p.config.AllowExec, Address: p.local, Log: p.config.Log}
	p.upkeep = &upkeep.Upkeep{
		Store: p.data.Store, Spool: p.spool, Catalog: p.catalog, Queues: p.queues, Outbox: p.outbox, Delivery: p.delivery, Dispatcher: p.dispatcher, Tracer: p.tracer, Log: p.config.Log,
	}
	host, _, _ := net.SplitHostPort(p.config.Listen)
	p.listeners = &listener.Listeners{
		Catalog: p.catalog, Port: p.port, Host: host, Offline: p.config.NoChannels, Log: p.config.Log,
		Allow: func(ctx context.Context, address string) error {
			return p.config.checkListening(ctx, "its address", address)
		},
	}
	return nil
}

func (p *parts) processor() *command.Processor {
	p.scriptProblems.Store(new([]string))
	reporter := &report.Reporter{
		Sessions: p.sessions, Services: p.services, Listeners: p.listeners, Started: time.Now(), Keys: p.guard.Keys,
		Name: p.config.Name, QMID: p.data.QMID, Version: version.String(), Address: p.advertise,
		Store: p.data.Store, Catalog: p.catalog, Queues: p.queues, Dispatcher: p.dispatcher, Outbox: p.outbox, Delivery: p.delivery, Channels: p.channels, Directory: p.directory, Gossip: p.gossip,
		Problems: func() []string {
			return slices.Concat(p.guard.Problems(), p.shorthand.Problems(), p.membership.Problems(), p.upkeep.Problems(), *p.scriptProblems.Load())
		},
	}
	return &command.Processor{
		Catalog: p.catalog, Membership: p.membership, Channels: p.channels, Directory: p.directory, Queues: p.queues, Sessions: p.sessions, Services: p.services,
		Listeners: p.listeners, Dispatcher: p.dispatcher, Reporter: reporter, Policy: p.policy, Guard: p.guard,
	}
}

func (p *parts) startSurvey(reporter *report.Reporter) {
	p.survey = &survey.Service{Self: &survey.Self{Patient: doctor.Patient{Reporter: reporter, Membership: p.membership}}}
	if !p.config.NoChannels {
		p.survey.Dial = p.seams.dialer.Dial
	}
	p.node.onClose(p.survey.Start())
}

func (p *parts) admin(processor *command.Processor) *admin.Service {
	return &admin.Service{
		Processor: processor, Folder: p.data, Tracer: p.tracer,
		Leaver:  &leave.Leaver{Catalog: p.catalog, Queues: p.queues, Outbox: p.outbox, Delivery: p.delivery, Channels: p.channels, Membership: p.membership, Directory: p.directory, Gossip: p.gossip},
		Letters: &deadletter.Handler{Store: p.data.Store, Catalog: p.catalog, Queues: p.queues, Dispatcher: p.dispatcher, Log: p.config.Log},
	}
}
