package main

import (
	"context"
	"crypto/rand"
	"fmt"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/clusq/clusq/internal/load"
)

// natsHop is a stream at a leaf node A, which a stream at its hub B sources.
// Neither stream ever deletes a message, and one acknowledgement covers a batch, which are their fastest settings.
type natsHop struct{ a, b string }

var (
	natsSynced   = broker{"NATS, synced", func(ctx context.Context, s *site) (hop, error) { return startNATS(ctx, s, "always") }}
	natsUnsynced = broker{"NATS, unsynced", func(ctx context.Context, s *site) (hop, error) { return startNATS(ctx, s, "2m") }}
)

func startNATS(ctx context.Context, s *site, syncInterval string) (hop, error) {
	var (
		h    natsHop
		leaf string
	)
	if err := freeAddresses(&h.a, &h.b, &leaf); err != nil {
		return nil, err
	}
	far, err := s.link(leaf)
	if err != nil {
		return nil, err
	}
	for _, node := range []struct{ name, address, leafnodes string }{
		{"B", h.b, fmt.Sprintf("listen: %q, no_advertise: true", leaf)},
		{"A", h.a, fmt.Sprintf(`remotes: [{url: "nats-leaf://%s", compression: off}]`, far)},
	} {
		config := fmt.Sprintf("server_name: %s\nlisten: %q\nmax_payload: 8MB\nmax_pending: 256MB\nleafnodes { %s }\njetstream { domain: %[1]s, store_dir: %[4]q, sync_interval: %[5]q }\n",
			node.name, node.address, node.leafnodes, s.path(node.name), syncInterval)
		if err := s.write(node.name+".conf", config); err != nil {
			return nil, err
		}
		if err := s.spawn(ctx, node.name, node.address, nil, s.program("nats-server"), "-c", s.path(node.name+".conf")); err != nil {
			return nil, err
		}
	}
	return h, h.define(ctx)
}

func connectNATS(address string, u *undo) (jetstream.JetStream, error) {
	conn, err := nats.Connect(address)
	if err != nil {
		return nil, err
	}
	u.add(conn.Close)
	return jetstream.New(conn)
}

func (h natsHop) define(ctx context.Context) error {
	var u undo
	defer u.run()
	b, err := connectNATS(h.b, &u)
	if err != nil {
		return err
	}
	a, err := jetstream.NewWithDomain(b.Conn(), "A")
	if err != nil {
		return err
	}
	err = retry(ctx, func() error { // Until the leaf has connected.
		_, err := a.CreateStream(ctx, jetstream.StreamConfig{Name: "IN", Subjects: []string{"in"}})
		return err
	})
	if err == nil {
		_, err = b.CreateStream(ctx, jetstream.StreamConfig{Name: "OUT", Sources: []*jetstream.StreamSource{{Name: "IN", Domain: "A"}}})
	}
	return err
}

func (h natsHop) producer(_ context.Context, u *undo) (load.Producer, error) {
	stream, err := connectNATS(h.a, u)
	return func(_ context.Context, body []byte) (func(context.Context) error, error) {
		future, err := stream.PublishAsync("in", body)
		if err != nil {
			return nil, err
		}
		confirmed, failed := future.Ok(), future.Err()
		return func(ctx context.Context) error {
			select {
			case <-confirmed:
				return nil
			case err := <-failed:
				return err
			case <-ctx.Done():
				return ctx.Err()
			}
		}, nil
	}, err
}

func (h natsHop) consumers(ctx context.Context, u *undo) ([]load.Consumer, error) {
	stream, err := connectNATS(h.b, u)
	if err != nil {
		return nil, err
	}
	// Each run has its own, so that no message goes to a pull that the last has left open.
	name := rand.Text()
	consumer, err := stream.CreateConsumer(ctx, "OUT", jetstream.ConsumerConfig{Durable: name, DeliverPolicy: jetstream.DeliverNewPolicy, AckPolicy: jetstream.AckAllPolicy, MaxAckPending: -1})
	if err != nil {
		return nil, err
	}
	arrived := make(chan jetstream.Msg, peerPrefetch)
	consuming, err := consumer.Consume(func(m jetstream.Msg) { arrived <- m }, jetstream.PullMaxMessages(peerPrefetch))
	if err != nil {
		return nil, err
	}
	u.add(func() {
		consuming.Stop()
		_ = stream.DeleteConsumer(ctx, "OUT", name) // It goes with the site anyway.
	})
	return []load.Consumer{acknowledgeInBatches(arrived, jetstream.Msg.Data, jetstream.Msg.Ack)}, nil
}
