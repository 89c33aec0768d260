package main

import (
	"context"
	"errors"

	"github.com/clusq/clusq/internal/load"
)

// peerPrefetch is how many messages a peer may send ahead of its consumer.
const peerPrefetch = 2048

// acknowledgeInBatches takes all that has arrived, up to half the prefetch, and then acknowledges through the last of those.
func acknowledgeInBatches[Message any](arrived <-chan Message, body func(Message) []byte, acknowledge func(Message) error) load.Consumer {
	return func(ctx context.Context, take func([]byte) error) error {
		for held := 1; ; held++ {
			select {
			case <-ctx.Done():
				return nil
			case m, open := <-arrived:
				if !open {
					return errors.New("the consumer's connection has ended")
				}
				err := take(body(m))
				if err == nil && (len(arrived) == 0 || held == peerPrefetch/2) {
					held, err = 0, acknowledge(m)
				}
				if err != nil {
					return err
				}
			}
		}
	}
}
