package session

import (
	"slices"
	"strconv"

	"github.com/clusq/clusq/internal/catalog"
	"github.com/clusq/clusq/internal/mqsc"
	"github.com/clusq/clusq/internal/object"
	"github.com/clusq/clusq/internal/reason"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

// settable is what applications, rather than administrators, may change.
var settable = []object.Keyword{object.Get, object.Put, object.Trigger, object.TriggerData, object.TriggerDepth, object.TriggerPriority, object.TriggerType}

func deleted(queue string) error {
	return reason.Errorf(reason.QueueDeleted, "queue %s has been deleted", queue)
}

func (c *connection) inquire(request *clusqv1.Inquire, answer *clusqv1.Answer) error {
	h, err := c.find(request.GetHandle())
	if err != nil {
		return err
	}
	if !h.options.GetInquire() {
		return reason.Errorf(reason.NotOpenForInquire, "queue %s was not opened to inquire", h.queue)
	}
	var values []object.Value
	switch d := c.service.catalog.Get(object.Queues, h.queue); {
	case d == nil:
		if values, err = c.service.dispatcher.Describe(c.ctx, h.queue); err != nil {
			return deleted(h.queue)
		}
	case d.Type == object.LocalQueue:
		values = append(d.Values(), c.service.dispatcher.Usage(d.Name).Values()...)
	default:
		values = d.Values()
	}
	answer.Result = &clusqv1.Answer_Inquired{Inquired: &clusqv1.Inquired{Attributes: values}}
	return nil
}

func (c *connection) set(request *clusqv1.Set) error {
	h, err := c.find(request.GetHandle())
	if err != nil {
		return err
	}
	if !h.options.GetSet() {
		return reason.Errorf(reason.NotOpenForSet, "queue %s was not opened to set", h.queue)
	}
	values := make([]object.Value, len(request.GetAttributes()))
	for i, given := range request.GetAttributes() {
		if values[i], err = checkSettable(given); err != nil {
			return err
		}
	}
	err = c.service.catalog.Edit(object.Queues, h.queue, func(before *object.Definition) (catalog.Change, error) {
		if before == nil {
			return catalog.Change{}, deleted(h.queue)
		}
		for _, value := range values {
			if before.Type.Attribute(object.Keyword(value.GetName())) == nil {
				return catalog.Change{}, reason.Errorf(reason.BadSelector, "%v has no attribute %s; set it on the local queue", before, value.GetName())
			}
		}
		return catalog.Change{After: before.With(h.queue, values...)}, nil
	})
	for _, value := range values {
		c.identity.user.Record("set "+mqsc.FormatAttribute(value)+" on queue "+h.queue, err)
	}
	return err
}

func checkSettable(given object.Value) (object.Value, error) {
	keyword := object.Keyword(given.GetName())
	if !slices.Contains(settable, keyword) {
		return nil, reason.Errorf(reason.BadSelector, "an application can set only %v, not %.20q; use MQSC for the rest", settable, keyword)
	}
	attribute, text := object.LocalQueue.Attribute(keyword), given.GetText()
	switch value := given.GetValue().(type) {
	case *clusqv1.Attribute_Flag:
		if attribute.Kind == object.KindFlag {
			return object.Flag(keyword, value.Flag), nil
		}
	case *clusqv1.Attribute_Number:
		text = strconv.FormatInt(value.Number, 10)
	}
	value, err := attribute.Parse([]string{text})
	if err != nil || attribute.Kind == object.KindFlag {
		return nil, reason.Errorf(reason.BadAttributeValue, "%s takes %s", keyword, attribute.Range())
	}
	return value, nil
}
