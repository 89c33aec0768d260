package transmit

import (
	"context"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"sync"
	"testing"

	"google.golang.org/protobuf/proto"

	"github.com/clusq/clusq/internal/catalog"
	"github.com/clusq/clusq/internal/check"
	"github.com/clusq/clusq/internal/object"
	"github.com/clusq/clusq/internal/queue"
	"github.com/clusq/clusq/internal/spool"
	"github.com/clusq/clusq/internal/store"
	"github.com/clusq/clusq/internal/store/storetest"
	"github.com/clusq/clusq/internal/transport/channel"
	peerv1 "github.com/clusq/clusq/proto/clusq/peer/v1"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

var (
	silent = slog.New(slog.DiscardHandler)
	toR    = Lane{Key: channel.Key{Partner: "R", Channel: "TO.R"}}
)

// link is both ends of one channel, with the test as the network between them.
type link struct {
	t                *testing.T
	random           *rand.Rand
	sender, receiver *storetest.Store
	outbox           *Outbox
	inbox            *Inbox
	queues           *queue.Set
	stopCouriers     func()

	feed   channel.Feed
	intake channel.Intake
	frames [][]*peerv1.Batch
	acks   []*peerv1.Progress

	accepted, delivered []string
}

func newLink(t *testing.T, seed uint64) *link {
	l := &link{t: t, random: rand.New(rand.NewPCG(seed, 0)), sender: storetest.New(t), receiver: storetest.New(t)}
	l.openSender()
	l.openReceiver()
	return l
}

func (l *link) open(s *store.Store, manager string) (*spool.Spool, *catalog.Catalog, *queue.Set) {
	messages, definitions := check.Must(spool.Open(s))(l.t), check.Must(catalog.Open(s, manager))(l.t)
	return messages, definitions, queue.Open(s, messages, definitions, silent)
}

func (l *link) openSender() {
	messages, definitions, queues := l.open(l.sender.Store, "S")
	l.outbox = check.Must(OpenOutbox(l.sender.Store, messages, definitions, queues, silent))(l.t)
}

// toQueue is what a held message becomes.
type toQueue struct {
	queues   *queue.Set
	envelope *peerv1.Envelope
}

func (p toQueue) Size() int    { return 0 }
func (p toQueue) Reserve(int)  {}
func (p toQueue) Admit() error { return p.queues.Find("Q").Admit(0, true) }
func (p toQueue) Store(tx *store.Tx) {
	p.queues.Find("Q").Append(tx, 0, true, p.envelope.GetMessage())
}

func (l *link) openReceiver() {
	s := l.receiver.Store
	messages, definitions, queues := l.open(s, "R")
	l.queues = queues
	for _, d := range []*object.Definition{object.New(object.ClusterReceiver, "TO.R"), object.New(object.LocalQueue, "Q", object.Number(object.MaxDepth, 40))} {
		check.OK(l.t, definitions.Edit(d.Type.Family, d.Name, func(*object.Definition) (catalog.Change, error) { return catalog.Change{After: d}, nil }))
	}
	delivery := NewDelivery(s, messages, queues, definitions, slog.New(slog.DiscardHandler))
	l.inbox = check.Must(OpenInbox(s, delivery, func(*peerv1.Offer) (*peerv1.Terms, error) { return &peerv1.Terms{BatchMessages: 50}, nil }))(l.t)
	ctx, stop := context.WithCancel(l.t.Context())
	var couriers sync.WaitGroup
	couriers.Go(func() {
		delivery.Run(ctx, func(_ context.Context, e *peerv1.Envelope) (queue.Parcel, error) { return toQueue{queues, e}, nil })
	})
	l.stopCouriers = func() {
		stop()
		couriers.Wait()
	}
	l.t.Cleanup(l.stopCouriers)
}

func (l *link) put() {
	l.sender.Update(func(tx *store.Tx) {
		for range 1 + l.random.IntN(20) {
			body := fmt.Sprint(len(l.accepted))
			e := &peerv1.Envelope{Queue: "Q", QueueManager: "R", Bound: true, Persistent: true}
			e.Message = check.Must(proto.Marshal(&clusqv1.Message{Body: []byte(body)}))(l.t)
			l.outbox.Append(tx, toR, e, check.Must(proto.Marshal(e))(l.t))
			l.accepted = append(l.accepted, body)
		}
	}).Wait()
}

func (l *link) begin() (channel.Feed, error) {
	offer := &peerv1.Offer{Channel: "TO.R", SenderName: "S", SenderQmid: "S_1", ReceiverQmid: "R_1", Terms: &peerv1.Terms{BatchMessages: 1 + l.random.Uint32N(10)}}
	terms := check.Must(l.inbox.Consider(offer))(l.t)
	l.intake = check.Must(l.inbox.Admit(offer, terms))(l.t)
	return l.outbox.Begin(toR.Key, channel.Route{QMID: "R_1"}, &peerv1.Acceptance{ReceiverName: "R", ReceiverQmid: "R_1", Terms: terms, Progress: check.Must(l.intake.Progress())(l.t)})
}

// connect leaves the old intake open, as a connection that has died unnoticed does.
func (l *link) connect() {
	stale, late := l.intake, l.frames
	l.disconnect()
	l.feed = check.Must(l.begin())(l.t)
	if stale != nil && len(late) > 0 {
		check.Fails(l.t, stale.Take(late[0]), "replaced")
	}
}

func (l *link) disconnect() {
	if l.feed != nil {
		l.feed.Close()
	}
	l.feed, l.intake, l.frames, l.acks = nil, nil, nil, nil
}

// now is a context with which a call gives what is ready, and waits for nothing.
func now() context.Context {
	ctx, cancel := context.WithCancel(context.Background())
	cancel()
	return ctx
}

func (l *link) send() {
	if l.feed == nil {
		l.connect()
	}
	if frame := l.feed.Next().Batches; len(frame) > 0 {
		l.frames = append(l.frames, frame)
	}
}

func (l *link) arrive() {
	if len(l.frames) > 0 {
		check.OK(l.t, l.intake.Take(l.frames[0]))
		l.frames = l.frames[1:]
	}
}

func (l *link) acknowledge() {
	if l.intake == nil {
		return
	}
	if progress, err := l.intake.Progress(); err == nil {
		l.acks = append(l.acks, progress)
	}
}

func (l *link) confirm() {
	if len(l.acks) > 0 {
		_, _, err := l.feed.Confirm(l.acks[0])
		check.OK(l.t, err)
		l.acks = l.acks[1:]
	}
}

func (l *link) consume() {
	reader := check.Must(l.queues.OpenReader("Q", queue.Shared))(l.t)
	defer reader.Close()
	unit := l.queues.NewWork(func() int { return 100 }).Begin()
	messages, _ := reader.Get(now(), unit, nil, 1+l.random.IntN(60))
	l.receiver.Update(unit.Commit).Wait()
	for _, message := range messages {
		l.delivered = append(l.delivered, string(message.GetBody()))
	}
}

func (l *link) crashSender() {
	l.feed, l.acks = nil, nil // What it has sent may still arrive.
	if l.intake != nil && l.random.IntN(2) == 0 {
		l.arrive()
	}
	l.intake, l.frames = nil, nil
	l.sender.LosePower(l.random)
	l.openSender()
}

func (l *link) crashReceiver() {
	for len(l.acks) > 0 {
		l.confirm()
	}
	l.stopCouriers()
	l.receiver.LosePower(l.random)
	l.disconnect()
	l.openReceiver()
}

func TestAChannelDeliversOnceAndInOrderThroughAnyFault(t *testing.T) {
	for seed := range uint64(20) {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) {
			l := newLink(t, seed)
			work := []func(){l.send, l.arrive, l.acknowledge, l.confirm, l.consume}
			faults := []func(){l.connect, l.disconnect, l.crashSender, l.crashReceiver}
			for range 600 {
				switch choice := l.random.IntN(100); {
				case choice < 6:
					faults[l.random.IntN(len(faults))]()
				case choice < 16:
					l.put()
				default:
					work[l.random.IntN(len(work))]()
				}
			}
			check.Eventually(t, "messages left at the sender, and not yet delivered", func() [2]int {
				for range 50 {
					for _, step := range work {
						step()
					}
				}
				return [2]int{l.outbox.Backlog(toR).Waiting, len(l.accepted) - len(l.delivered)}
			}, [2]int{})
			check.Equal(t, "messages", l.delivered, l.accepted)
		})
	}
}

func TestAReceiverThatHasGoneBackInTimeIsNotGuessedAt(t *testing.T) {
	l := newLink(t, 1)
	l.connect()
	l.put()
	check.Eventually(t, "waiting", func() int {
		l.send()
		l.arrive()
		l.acknowledge()
		l.confirm()
		return l.outbox.Backlog(toR).Waiting
	}, 0)
	confirmed := len(l.accepted)
	l.put()
	check.Eventually(t, "batches on their way", func() bool {
		l.send()
		return len(l.frames) > 0
	}, true)
	l.disconnect()

	l.receiver = storetest.New(t)
	l.openReceiver()
	_, err := l.begin()
	check.Fails(t, err, fmt.Sprintf("forgotten messages 1 to %d", confirmed), "RESOLVE CHANNEL(TO.R)")
	discarded, freed := l.outbox.Resolve(toR, Decision{Channel: "TO.R"})
	check.Equal(t, "messages discarded and freed", []int{discarded, freed}, []int{0, len(l.accepted) - confirmed})
	check.Eventually(t, "messages", func() []string {
		l.send()
		l.arrive()
		l.consume()
		return l.delivered
	}, l.accepted[confirmed:])
}
