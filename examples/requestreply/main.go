// Command requestreply asks a question across a cluster, and waits for the answer.
// It runs both queue managers itself; a real program would only dial one.
package main

import (
	"context"
	"fmt"
	"log"
	"log/slog"
	"os"
	"path/filepath"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/clusq/clusq/client"
	"github.com/clusq/clusq/node"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

func main() {
	if err := run(); err != nil {
		log.Fatal(err)
	}
}

func run() error {
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	dir, err := os.MkdirTemp("", "clusq-example-")
	if err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(dir) }()
	london, stopLondon, err := start(ctx, dir, node.Config{Name: "LONDON", Cluster: "SHOP", Repository: true})
	if err != nil {
		return err
	}
	defer stopLondon()
	paris, stopParis, err := start(ctx, dir, node.Config{Name: "PARIS", Join: []string{london}})
	if err != nil {
		return err
	}
	defer stopParis()

	server, err := client.Dial(ctx, london)
	if err != nil {
		return err
	}
	defer func() { _ = server.Close() }()
	response, err := server.Command(ctx, "DEFINE QLOCAL(STOCK) CLUSTER(SHOP)")
	if err != nil {
		return err
	}
	if response.GetOutcome() != clusqv1.Outcome_OUTCOME_DONE { // A refusal is an answer, not an error.
		return fmt.Errorf("STOCK was not defined: %v", response.GetReplies())
	}
	// When one side fails, the other must not wait for it.
	sides, ctx := errgroup.WithContext(ctx)
	sides.Go(func() error { return answerOne(ctx, server) })
	sides.Go(func() error { return ask(ctx, paris) })
	return sides.Wait()
}

func start(ctx context.Context, dir string, config node.Config) (address string, stop func(), err error) {
	config.Data, config.Listen, config.Log = filepath.Join(dir, config.Name), "127.0.0.1:0", slog.New(slog.DiscardHandler)
	n, err := node.Start(ctx, config)
	if err != nil {
		return "", nil, err
	}
	return n.Address(), func() { _ = n.Close() }, nil
}

// ask names only the queue. The reply finds its way back to a temporary queue.
func ask(ctx context.Context, address string) error {
	conn, err := client.Dial(ctx, address)
	if err != nil {
		return err
	}
	defer func() { _ = conn.Close() }()
	requester, err := conn.NewRequester(ctx, client.RequesterOptions{})
	if err != nil {
		return err
	}
	reply, err := requester.Request(ctx, client.Destination{Queue: "STOCK"}, client.Message{Body: []byte("teapots")})
	if err == nil {
		fmt.Printf("%s says: %s\n", reply.OriginManager, reply.Body)
	}
	return err
}

// answerOne takes the request and sends its reply in one unit of work.
func answerOne(ctx context.Context, conn *client.Conn) error {
	reader, err := conn.OpenReader(ctx, "STOCK", client.ReaderOptions{})
	if err != nil {
		return err
	}
	unit := conn.Begin()
	requests, err := reader.Get(ctx, unit, client.GetOptions{Wait: client.Forever})
	if err != nil {
		return err
	}
	if _, err := unit.Reply(ctx, requests[0], client.Message{Body: fmt.Appendf(nil, "twelve %s", requests[0].Body)}); err != nil {
		return err
	}
	return unit.Commit(ctx)
}
