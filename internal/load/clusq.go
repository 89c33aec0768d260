package load

import (
	"context"
	"errors"

	"github.com/clusq/clusq/client"
)

// consumerBatch is the most messages that one unit of work takes.
const consumerBatch = 1024

// Put returns a producer for an open queue.
func Put(writer *client.Writer, persistence client.Persistence) Producer {
	return func(ctx context.Context, body []byte) (func(context.Context) error, error) {
		pending, err := writer.PutAsync(ctx, client.Message{Body: body, Persistence: persistence})
		return func(ctx context.Context) error {
			_, err := pending.Wait(ctx)
			return err
		}, err
	}
}

// Get returns a consumer for an open queue. It gets the next batch while the last is being committed.
func Get(reader *client.Reader) Consumer {
	return func(ctx context.Context, take func([]byte) error) error {
		lasting, committed := context.WithoutCancel(ctx), func(context.Context) error { return nil }
		for batch, err := range reader.Consume(ctx, client.GetOptions{Max: consumerBatch, Wait: client.Forever}) {
			if err != nil && ctx.Err() != nil {
				break
			}
			for i := 0; i < len(batch.Messages) && err == nil; i++ {
				err = take(batch.Messages[i].Body)
			}
			if err = errors.Join(err, committed(lasting)); err == nil {
				committed, err = batch.CommitAsync(lasting)
			}
			if err != nil {
				return err
			}
		}
		return committed(lasting)
	}
}
