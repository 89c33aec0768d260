package main

import (
	"context"
	"errors"
	"fmt"
	"os/exec"

	"github.com/clusq/clusq/client"
	"github.com/clusq/clusq/internal/child"
	"github.com/clusq/clusq/internal/load"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

// clusqHop is a cluster on default settings, in which A puts to a queue that each of its other members hosts.
type clusqHop struct {
	persistence client.Persistence
	hostCount   int
	// replies has each host answer, and consumes the answers at A.
	replies bool
	tls     bool

	certs string // Those of A, which the clients use too.
	a     string
	hosts []string
}

var (
	clusqPersistent    = broker{"clusq", clusqHop{persistence: client.Persistent, hostCount: 1}.start}
	clusqNonPersistent = broker{"clusq, non-persistent", clusqHop{persistence: client.NonPersistent, hostCount: 1}.start}
	clusqFanOut        = broker{"clusq, 10 hosts", clusqHop{persistence: client.Persistent, hostCount: 10}.start}
	clusqTLS           = broker{"clusq, TLS", clusqHop{persistence: client.Persistent, hostCount: 1, tls: true}.start}
	clusqReplying      = broker{"clusq", clusqHop{persistence: client.Persistent, hostCount: 1, replies: true}.start}
	clusqReplyingFast  = broker{"clusq, non-persistent", clusqHop{persistence: client.NonPersistent, hostCount: 1, replies: true}.start}
)

func (h clusqHop) start(ctx context.Context, s *site) (_ hop, err error) {
	if h.tls {
		h.certs = s.path("certs", "A")
		if said, err := exec.CommandContext(ctx, s.program("clusq"), "cert", "lab", "A", "B0", "--ca", s.path("ca"), "--out", s.path("certs")).CombinedOutput(); err != nil {
			return nil, fmt.Errorf("%w: %s", err, said)
		}
	}
	if h.a, err = h.startMember(ctx, s, "A", "REPLIES", "--cluster", "C", "--repository"); err != nil {
		return nil, err
	}
	h.hosts = make([]string, h.hostCount)
	for i := range h.hosts {
		if h.hosts[i], err = h.startMember(ctx, s, fmt.Sprint("B", i), "Q", "--cluster", "C", "--join", h.a); err != nil {
			return nil, err
		}
	}
	return h, nil
}

func (h clusqHop) startMember(ctx context.Context, s *site, name, queue string, flags ...string) (address string, err error) {
	p, err := child.New(s.program("clusq"), s.dir, name, flags...)
	if err != nil {
		return "", err
	}
	if s.roundTrip > 0 {
		far, err := s.link(p.Listen)
		if err != nil {
			return "", err
		}
		p.Flags = append(p.Flags, "--advertise", far, "--gossip", "wan")
	}
	if h.tls {
		p.Certs = s.path("certs", name)
	}
	s.add(p.Kill)
	if err := p.Start(ctx); err != nil {
		return "", err
	}
	var u undo
	defer u.run()
	conn, err := h.connect(ctx, p.Listen, &u)
	if err != nil {
		return "", err
	}
	response, err := conn.Command(ctx, "DEFINE QLOCAL("+queue+") CLUSTER(C) DEFBIND(NOTFIXED) MAXDEPTH(100000)")
	if err == nil && response.GetOutcome() != clusqv1.Outcome_OUTCOME_DONE {
		err = fmt.Errorf("%s cannot define its queue: %v", name, response)
	}
	return p.Listen, err
}

func (h clusqHop) connect(ctx context.Context, address string, u *undo) (*client.Conn, error) {
	conn, err := client.Dialer{Certs: h.certs}.Dial(ctx, address)
	if err == nil {
		u.add(func() { _ = conn.Close() })
	}
	return conn, err
}

func (h clusqHop) producer(ctx context.Context, u *undo) (load.Producer, error) {
	conn, err := h.connect(ctx, h.a, u)
	if err != nil {
		return nil, err
	}
	writer, err := conn.OpenWriter(ctx, "Q", client.WriterOptions{})
	return load.Put(writer, h.persistence), err
}

func (h clusqHop) open(ctx context.Context, address, queue string, u *undo) (*client.Conn, *client.Reader, error) {
	conn, err := h.connect(ctx, address, u)
	if err != nil {
		return nil, nil, err
	}
	reader, err := conn.OpenReader(ctx, queue, client.ReaderOptions{})
	return conn, reader, err
}

func (h clusqHop) consumers(ctx context.Context, u *undo) (all []load.Consumer, err error) {
	for _, host := range h.hosts {
		conn, reader, err := h.open(ctx, host, "Q", u)
		if err != nil {
			return nil, err
		}
		if h.replies {
			all = append(all, func(ctx context.Context, _ func([]byte) error) error { return h.answer(ctx, conn, reader) })
		} else {
			all = append(all, load.Get(reader))
		}
	}
	if !h.replies {
		return all, nil
	}
	_, reader, err := h.open(ctx, h.a, "REPLIES", u)
	return append(all, load.Get(reader)), err
}

// answer gets each request and puts its reply in one unit of work.
func (h clusqHop) answer(ctx context.Context, conn *client.Conn, requests *client.Reader) error {
	lasting := context.WithoutCancel(ctx)
	replies, err := conn.OpenWriter(lasting, "REPLIES", client.WriterOptions{})
	if err != nil {
		return err
	}
	for batch, err := range requests.Consume(ctx, client.GetOptions{Wait: client.Forever}) {
		if errors.Is(err, context.Canceled) {
			break
		} else if err != nil {
			return err
		}
		_, err = replies.In(batch.Unit).PutAsync(lasting, client.Message{Body: batch.Messages[0].Body, Persistence: h.persistence})
		if err := errors.Join(err, batch.Commit(lasting)); err != nil {
			return err
		}
	}
	return nil
}
