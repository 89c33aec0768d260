package dispatch

import (
	"context"
	"fmt"
	"strings"

	"github.com/clusq/clusq/internal/store"
	peerv1 "github.com/clusq/clusq/proto/clusq/peer/v1"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

// Passage is what this queue manager does with a probe.
type Passage struct {
	// Action says it in words.
	Action string
	// Send stores the probe for its next channel. It is nil if the probe ends here.
	Send func(tx *store.Tx) error
}

// StartProbe routes a probe as it would a message from an application, but moves no counter.
func (d *Dispatcher) StartProbe(ctx context.Context, o Opening, m *clusqv1.Message, id uint64) (Passage, error) {
	if err := checkDescriptor(m); err != nil {
		return Passage{}, err
	}
	w, err := d.newWriter(ctx, o)
	if err != nil {
		return Passage{}, err
	}
	w.dry = true
	if err := w.bindAtOpen(); err != nil {
		return Passage{}, err
	}
	d.stamp(m, o.Application, o.User)
	c, err := w.steer(ctx, m)
	if err != nil {
		return Passage{}, err
	}
	return d.passage(c, m, trail{probe: id})
}

// PassProbe routes a probe as it would a message that has arrived, under a new id.
func (d *Dispatcher) PassProbe(ctx context.Context, e *peerv1.Envelope, m *clusqv1.Message, id uint64) (Passage, error) {
	t, free := d.arrivalTarget(e)
	r := &relay{Writer: Writer{dispatcher: d, target: t, dry: true}}
	c, err := r.steerArrival(ctx, e, m, free)
	if err != nil {
		return Passage{}, err
	}
	return d.passage(c, m, trail{e.GetHops() + 1, id})
}

func (d *Dispatcher) passage(c course, m *clusqv1.Message, t trail) (Passage, error) {
	var words []string
	for _, step := range c.plan.path.Steps {
		if step.Name != c.plan.path.Via && (!c.route.local || step.Name != c.route.queue.Name) {
			words = append(words, "applies "+step.Name)
		}
	}
	if err := d.wouldAdmit(c, len(m.GetBody())); err != nil {
		return Passage{}, err
	}
	switch r, to := c.route, c.plan.address(c.route); {
	case r.local:
		return Passage{Action: strings.Join(append(words, "would put it on "+to.Queue), ", ")}, nil
	case r.lane.Queue != "":
		words = append(words, fmt.Sprintf("sends it to %v by transmission queue %s", to, r.lane.Queue))
	default:
		words = append(words, fmt.Sprintf("sends it to %v over channel %s", to, r.lane.Channel))
	}
	parcel, err := d.pack(c, m, fromStore, t)
	if err != nil {
		return Passage{}, err
	}
	return Passage{strings.Join(words, ", "), parcel.StoreIfAdmitted}, nil
}
