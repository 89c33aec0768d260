package leave

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/clusq/clusq/internal/wake"
)

const maxQuestions = 32 // At a time.

// awaitSenders waits until each other member has been seen with no message for this one.
// Gossip knows them all, where the cache knows only those that this one has used.
func (d *departure) awaitSenders(ctx context.Context) error {
	members := d.Gossip.Addresses(d.cluster)
	for _, record := range d.Directory.Members() {
		if member := record.Member; record.Cluster == d.cluster && len(member.GetAddresses()) > 0 && members[member.GetName()] == "" {
			members[member.GetName()] = member.GetAddresses()[0]
		}
	}
	delete(members, d.Catalog.Manager().Name)
	for deadline, said := time.Now().Add(d.patience), false; ; said = true {
		if silent := d.keepSenders(ctx, members); len(silent) > 0 {
			d.say("No answer from %s; what waits there is delivered later, if this queue manager still runs.", strings.Join(silent, ", "))
		}
		if len(members) == 0 {
			return ctx.Err()
		}
		list := strings.Join(slices.Sorted(maps.Keys(members)), ", ")
		if !said {
			d.say("Waiting for the messages that %s hold for it.", list)
		}
		if time.Now().After(deadline) || !wake.Sleep(ctx, 5*poll) {
			return fmt.Errorf("messages for it would be stranded at %s; see why with clusq status there, then try again, or allow more time with --wait", list)
		}
	}
}

// keepSenders leaves in members only those that hold messages for this one, and names those that did not answer.
func (d *departure) keepSenders(ctx context.Context, members map[string]string) (silent []string) {
	var (
		mu        sync.Mutex
		questions sync.WaitGroup
	)
	slots := make(chan struct{}, maxQuestions)
	for name, address := range maps.Clone(members) {
		slots <- struct{}{}
		questions.Go(func() {
			identity, err := d.Directory.Identify(ctx, address)
			<-slots
			mu.Lock()
			defer mu.Unlock()
			if err != nil {
				silent = append(silent, name)
			}
			if !identity.GetHasMessages() {
				delete(members, name)
			}
		})
	}
	questions.Wait()
	return slices.Sorted(slices.Values(silent))
}
