package queue

import (
	"time"

	"github.com/clusq/clusq/internal/object"
	"github.com/clusq/clusq/internal/store"
)

// EventFormat is the format of event messages.
const EventFormat = "JSONEVT"

// depthEvents says which events are armed. Each fires once, until another arms it again.
type depthEvents struct {
	high, low, full bool
	// wasAboveLow keeps an empty queue from reporting that it has become low.
	wasAboveLow, foundFull bool
}

func (e *depthEvents) redefine(before, after *object.Definition) {
	for keyword, armed := range map[object.Keyword]*bool{object.DepthHighEvents: &e.high, object.DepthLowEvents: &e.low, object.FullEvents: &e.full} {
		if before == nil || before.On(keyword) != after.On(keyword) || after.On(keyword) {
			*armed = after.On(keyword)
		}
	}
}

type depthEvent struct {
	Event    string    `json:"event"`
	Reason   int       `json:"reason"`
	Time     time.Time `json:"time"`
	Manager  string    `json:"qmgr"`
	Queue    string    `json:"queue"`
	Depth    int       `json:"depth"`
	MaxDepth int       `json:"maxDepth"`
}

func (q *Queue) announceDepth(tx *store.Tx) {
	const percent = 100
	d, e, manager := q.definition, &q.armed, q.set.catalog.Manager()
	depth, limit := q.list.Len(), d.Int(object.MaxDepth)
	announce := func(event string, reason int) {
		Announce(q.set, tx, object.PerformanceEventQueue, EventFormat, depthEvent{event, reason, time.Now().UTC(), manager.Name, d.Name, depth, limit})
	}
	aboveLow := int64(depth)*percent > int64(limit)*int64(d.Int(object.DepthLow))
	if manager.On(object.PerformanceEvents) && d.Name != object.PerformanceEventQueue {
		if e.high && depth > 0 && int64(depth)*percent >= int64(limit)*int64(d.Int(object.DepthHigh)) {
			announce("QUEUE_DEPTH_HIGH", 2224)
			e.high, e.low, e.full = false, true, true
		} else if e.low && e.wasAboveLow && !aboveLow {
			announce("QUEUE_DEPTH_LOW", 2225)
			e.high, e.low, e.full = true, false, true
		}
		if e.foundFull {
			announce("QUEUE_FULL", 2053)
			e.low, e.full = true, false
		}
	}
	e.wasAboveLow, e.foundFull = aboveLow, false
}
