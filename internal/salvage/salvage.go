// Package salvage fills a new store with what can be read of a damaged one, and makes that agree with itself.
// Where it cannot tell whether a message had been removed, it keeps the message.
package salvage

import (
	"errors"
	"fmt"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/clusq/clusq/internal/catalog"
	"github.com/clusq/clusq/internal/descriptor"
	"github.com/clusq/clusq/internal/diskv1"
	"github.com/clusq/clusq/internal/object"
	"github.com/clusq/clusq/internal/spool"
	"github.com/clusq/clusq/internal/store"
	peerv1 "github.com/clusq/clusq/proto/clusq/peer/v1"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

// strayQueue takes, for each list that nothing describes, its messages.
const strayQueue = "SALVAGED.%d"

// Salvager is for one use.
type Salvager struct {
	into   *store.Store
	lists  *spool.Rebuilder
	report Report
}

// Copy fills into, which is empty. It does not sync.
func Copy(from store.Options, into *store.Store) (*Salvager, error) {
	s := &Salvager{into: into, lists: spool.NewRebuilder(fits)}
	losses, err := store.Salvage(from, s.take)
	if err != nil {
		return nil, err
	}
	s.report.Losses = losses
	into.Update(func(tx *store.Tx) { s.report.Lists = s.lists.Finish(tx) }).Wait()
	return s, s.mendBatches()
}

func (s *Salvager) take(key, value []byte) (err error) {
	s.into.Update(func(tx *store.Tx) {
		switch store.Space(key[0]) {
		case store.SpaceExpiry, store.SpaceIndex:
		case store.SpaceList:
			err = s.lists.Describe(key, value)
		case store.SpacePersistent:
			if stray, list := s.lists.Add(tx, key, value); stray {
				s.keepStray(tx, key, value, list)
			}
		default:
			tx.Set(key, value)
		}
	})
	return err
}

// unwrap returns the message in an envelope, or else nil.
func unwrap(data []byte) []byte {
	var (
		envelope peerv1.Envelope
		message  clusqv1.Message
	)
	if proto.Unmarshal(data, &envelope) != nil || proto.Unmarshal(envelope.GetMessage(), &message) != nil || len(message.GetId()) != descriptor.IDBytes {
		return nil
	}
	return envelope.GetMessage()
}

func fits(purpose *diskv1.Purpose, data []byte) bool {
	return (purpose.GetQueue() == "") == (unwrap(data) != nil)
}

func (s *Salvager) keepStray(tx *store.Tx, key, data []byte, list uint64) {
	if message := unwrap(data); message != nil {
		data = message
	}
	s.lists.Shelter(tx, key, data, fmt.Sprintf(strayQueue, list))
}

// mendBatches leaves in each numbered batch only the messages that are still there.
func (s *Salvager) mendBatches() error {
	type place struct{ list, arrival uint64 }
	seen := map[place]bool{}
	return s.into.Each(store.SpaceBatch.Key(), func(key, value []byte) error {
		var batch diskv1.NumberedBatch
		err := proto.Unmarshal(value, &batch)
		batch.Entries = slices.DeleteFunc(batch.Entries, func(ref *diskv1.EntryRef) bool {
			at := place{ref.GetList(), ref.GetArrival()}
			repeated := seen[at]
			seen[at] = true
			return repeated || !s.lists.IsOutbound(s.into, ref)
		})
		const numberBytes = 8
		sender := append(store.SpaceSender.Key(), key[1:len(key)-numberBytes]...)
		s.into.Update(func(tx *store.Tx) {
			if s.into.Get(sender) == nil {
				tx.Delete(key)
			} else {
				tx.SetMessage(key, &batch)
			}
		})
		return err
	})
}

// Finish gives each queue that has messages a definition, and syncs. It needs the queue manager's name.
func (s *Salvager) Finish(manager string) (Report, error) {
	definitions, err := catalog.Open(s.into, manager)
	if err != nil {
		return s.report, err
	}
	definitions.Enact(func(*store.Tx, catalog.Change) error { return nil })
	var needed []*object.Definition
	if !s.report.Whole() {
		needed = object.Initial(manager)
	}
	for _, list := range s.report.Lists {
		if queue := list.Purpose.GetQueue(); queue != "" && list.Found+list.Recorded > 0 {
			needed = append(needed, object.New(object.LocalQueue, queue, object.Number(object.MaxDepth, 999_999_999), object.Number(object.MaxMessageLength, object.MaxMessageBytes)))
		}
	}
	for _, d := range needed {
		if have := definitions.Get(d.Type.Family, d.Name); have == nil || have.Type != d.Type && d.Type == object.LocalQueue {
			s.report.Defined = append(s.report.Defined, d.String())
			err = errors.Join(err, definitions.Edit(d.Type.Family, d.Name, func(*object.Definition) (catalog.Change, error) { return catalog.Change{After: d}, nil }))
		}
	}
	s.into.Update(func(tx *store.Tx) {
		tx.Sync()
		if !s.report.Whole() {
			tx.Set(store.RestoredKey, []byte{1})
		}
	}).Wait()
	return s.report, err
}
