package demo

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/clusq/clusq/client"
	"github.com/clusq/clusq/internal/child"
	"github.com/clusq/clusq/internal/wake"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

const patience = 30 * time.Second

func order(number int) string { return fmt.Sprintf("order %05d", number) }

// invocation is what the user types to run this program again.
func invocation(binary string) string {
	if strings.Contains(binary, "go-build") {
		return "go run ./cmd/clusq"
	}
	return os.Args[0]
}

func connected(ctx context.Context, p *child.Process, use func(context.Context, *client.Conn) error) error {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	conn, err := client.Dial(ctx, p.Listen)
	if err != nil {
		return err
	}
	return errors.Join(use(ctx, conn), conn.Close())
}

func command(ctx context.Context, p *child.Process, text string) error {
	return connected(ctx, p, func(ctx context.Context, conn *client.Conn) error {
		response, err := conn.Command(ctx, text)
		if err == nil && response.GetOutcome() != clusqv1.Outcome_OUTCOME_DONE {
			err = fmt.Errorf("%s failed at %s: %v", text, p.Name, response.GetReplies())
		}
		return err
	})
}

func await(ctx context.Context, p *child.Process, what string, condition func(*clusqv1.StatusResponse) bool) error {
	return connected(ctx, p, func(ctx context.Context, conn *client.Conn) error {
		for {
			status, err := conn.Status(ctx)
			if err != nil {
				return fmt.Errorf("waiting for %s: %w", what, err)
			}
			if condition(status) {
				return nil
			}
			wake.Sleep(ctx, 20*time.Millisecond)
		}
	})
}

func member(status *clusqv1.StatusResponse, p *child.Process) *clusqv1.MemberStatus {
	members := status.GetClusters()[0].GetMembers()
	if at := slices.IndexFunc(members, func(m *clusqv1.MemberStatus) bool { return m.GetName() == p.Name }); at >= 0 {
		return members[at]
	}
	return nil
}

// send returns how many of the orders went to each host.
func (d *demo) send(ctx context.Context, count int, manager string) (shares map[string]int, err error) {
	shares = map[string]int{}
	return shares, connected(ctx, d.shop(), func(ctx context.Context, conn *client.Conn) error {
		writer, err := conn.OpenWriter(ctx, queueName, client.WriterOptions{Manager: manager})
		if err != nil {
			return err
		}
		puts := make([]*client.Pending, count)
		for i := range puts {
			if puts[i], err = writer.PutAsync(ctx, client.Message{Body: []byte(order(d.sent + i))}); err != nil {
				return err
			}
		}
		for _, put := range puts {
			receipt, err := put.Wait(ctx)
			if err != nil {
				return err
			}
			shares[receipt.Manager]++
			d.sent++
		}
		return nil
	})
}

func (d *demo) awaitDelivery(ctx context.Context) error {
	return await(ctx, d.shop(), "the orders to be delivered", func(status *clusqv1.StatusResponse) bool {
		return !slices.ContainsFunc(status.GetChannels(), func(c *clusqv1.ChannelStatus) bool { return c.GetWaiting() > 0 })
	})
}

func (d *demo) sendAndDeliver(ctx context.Context) error {
	shares, err := d.send(ctx, round, "")
	if err != nil {
		return err
	}
	const ordersPerMark = 25
	for _, host := range d.hosts {
		d.say("%s", strings.TrimRight(fmt.Sprintf("   %-8s %4d %s", host.Name, shares[host.Name], strings.Repeat("#", shares[host.Name]/ordersPerMark)), " "))
	}
	return d.awaitDelivery(ctx)
}

func drain(ctx context.Context, p *child.Process) (bodies []string, err error) {
	err = connected(ctx, p, func(ctx context.Context, conn *client.Conn) error {
		reader, err := conn.OpenReader(ctx, queueName, client.ReaderOptions{})
		for unit := conn.Begin(); err == nil; {
			var messages []client.Message
			if messages, err = reader.Get(ctx, unit, client.GetOptions{Max: round}); errors.Is(err, client.ErrNoMessage) {
				return unit.Commit(ctx)
			}
			for _, message := range messages {
				bodies = append(bodies, string(message.Body))
			}
		}
		return err
	})
	return bodies, err
}
