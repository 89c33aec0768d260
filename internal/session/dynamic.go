package session

import (
	"cmp"
	"crypto/rand"
	"strings"

	"google.golang.org/protobuf/proto"

	"github.com/clusq/clusq/internal/catalog"
	"github.com/clusq/clusq/internal/diskv1"
	"github.com/clusq/clusq/internal/name"
	"github.com/clusq/clusq/internal/object"
	"github.com/clusq/clusq/internal/reason"
	"github.com/clusq/clusq/internal/store"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

// origin is the journal's record of the permanent queue that one open has made, by which the same
// call finds that queue when it is sent again. It lasts until the handle is closed, or for the retention:
// opens are answered out of order, so the client's settling says nothing of them.
type origin struct {
	*journals
	key   []byte // Nil if the client does not reconnect.
	queue string // Empty if there is no record.
}

func (j *journal) origin(call uint64) origin {
	if j == nil {
		return origin{}
	}
	return origin{journals: j.owner, key: append(j.key(call), originSuffix)}
}

func (o *origin) recall() {
	if o.key == nil {
		return
	}
	var kept diskv1.Outcomes
	if err := proto.Unmarshal(o.store.Get(o.key), &kept); err != nil {
		o.store.Damaged(err)
	}
	for _, answer := range kept.GetAnswers() {
		o.queue = answer.GetOpened().GetQueue()
	}
}

// note comes before the queue's definition, so no crash leaves the queue without it.
func (o *origin) note(queueName string) {
	if o.key == nil {
		return
	}
	o.queue = queueName
	opened := &clusqv1.Answer{Result: &clusqv1.Answer_Opened{Opened: &clusqv1.Opened{Queue: queueName}}}
	o.store.Update(func(tx *store.Tx) {
		tx.SetMessage(o.key, &diskv1.Outcomes{RunningSeconds: o.now(), Answers: []*clusqv1.Answer{opened}})
	})
}

func (o *origin) forget() {
	if o.queue != "" {
		o.store.Update(func(tx *store.Tx) { tx.Delete(o.key) })
	}
}

func isPermanentDynamic(d *object.Definition) bool {
	return d != nil && d.Type == object.LocalQueue && d.Text(object.DefinitionType) == object.PermanentDynamic
}

func (s *Service) makeDynamic(h *handle, model *object.Definition) error {
	const uniqueLength = 15
	queueName, generic := strings.CutSuffix(cmp.Or(h.options.GetDynamicName(), "AMQ.*"), "*")
	if generic {
		queueName += rand.Text()[:uniqueLength]
	}
	if err := name.Check(queueName, name.MaxLength); err != nil {
		return reason.Errorf(reason.BadDynamicName, "%v; an asterisk at the end stands for %d characters", err, uniqueLength)
	}
	if h.origin.recall(); isPermanentDynamic(s.catalog.Get(object.Queues, h.origin.queue)) {
		h.queue, h.madePermanent = h.origin.queue, true
		return nil
	}
	temporary := model.Text(object.DefinitionType) == object.TemporaryDynamic
	err := s.catalog.Edit(object.Queues, queueName, func(before *object.Definition) (catalog.Change, error) {
		if before != nil {
			return catalog.Change{}, reason.Errorf(reason.BadDynamicName, "queue %s already exists; end the dynamic name with an asterisk", queueName)
		}
		if !temporary {
			h.origin.note(queueName)
		}
		return catalog.Change{After: object.New(object.LocalQueue, queueName, model.Values()...)}, nil
	})
	if err != nil {
		return err
	}
	if h.queue, h.madePermanent = queueName, !temporary; temporary {
		h.dispose = func() { s.queues.DeleteTemporary(queueName) }
	}
	return nil
}

// unmake deletes the permanent queue of an open that has failed, since nobody will learn its name.
func (s *Service) unmake(h *handle) error {
	if h.madePermanent {
		if err := s.deletePermanent(h.queue, false); err != nil {
			return err
		}
	}
	h.origin.forget()
	return nil
}

func (s *Service) deletePermanent(queueName string, purge bool) error {
	return s.catalog.Edit(object.Queues, queueName, func(before *object.Definition) (catalog.Change, error) {
		if !isPermanentDynamic(before) {
			return catalog.Change{}, reason.Errorf(reason.WrongTypeForOption, "%s is not a permanent dynamic queue here; delete it with MQSC", queueName)
		}
		return catalog.Change{Purge: purge}, nil
	})
}
