package metrics

import (
	"strings"
	"time"

	"github.com/clusq/clusq/internal/object"
	"github.com/clusq/clusq/internal/queue"
)

// dynamicLabel stands for all the queues that were made from models, whose names are without end. No queue can have this name.
const dynamicLabel = "(dynamic)"

var (
	queueDepth    = gauge("queue_depth", "Messages on the queue.", "queue")
	queueMaxDepth = gauge("queue_max_depth", "The queue's MAXDEPTH.", "queue")
	queueAge      = gauge("queue_oldest_message_age_seconds", "The time since the put of the oldest message that a get could take.", "queue")
	queueReaders  = gauge("queue_readers", "Handles that are open for input.", "queue")
	queueWriters  = gauge("queue_writers", "Handles that are open for output.", "queue")
	queuePuts     = counter("queue_puts", "Messages that applications and channels have put.", "queue")
	queueGets     = counter("queue_gets", "Messages whose gets have been committed.", "queue")
	queueExpired  = counter("queue_expired", "Messages that have expired.", "queue")
	dynamicQueues = gauge("dynamic_queues", "Queues that were made from models.")
	deadLetters   = gauge("dead_letters", "Messages on the queue that DEADQ names.")
	heldMessages  = gauge("held_messages", "Messages that have arrived over channels, and that their queues refuse.")
)

func (c collector) queues(s scrape) {
	tallies, departed := c.Census()
	deadLetterQueue := c.Catalog.Manager().Text(object.DeadLetterQueue)
	dynamic, dynamicAge, dynamicCount, dead := queue.Tally{Traffic: departed}, time.Duration(0), 0, 0
	for _, q := range tallies {
		name, age := q.Definition.Name, time.Duration(0)
		if q.Depth > 0 {
			age = c.Queues.OldestAge(name)
		}
		if name == deadLetterQueue {
			dead = q.Depth
		}
		unused := q.Depth == 0 && q.Traffic == queue.Traffic{} && strings.HasPrefix(name, "SYSTEM.") && !q.Definition.IsTransmissionQueue()
		switch {
		case q.Dynamic():
			dynamic.Depth += q.Depth
			dynamic.Readers += q.Readers
			dynamic.Writers += q.Writers
			dynamic.Traffic, dynamicAge, dynamicCount = dynamic.Plus(q.Traffic), max(dynamicAge, age), dynamicCount+1
			continue
		case unused:
			continue
		case q.Definition.IsTransmissionQueue(): // The channels' metrics have the rest.
			set(s, queueDepth, q.Depth, name)
		default:
			s.queue(name, q, age)
		}
		set(s, queueMaxDepth, q.Definition.Int(object.MaxDepth), name)
	}
	s.queue(dynamicLabel, dynamic, dynamicAge)
	set(s, dynamicQueues, dynamicCount)
	set(s, deadLetters, dead)
	held := 0
	for _, h := range c.Delivery.Held() {
		held += h.Count * oneIf(h.Cause != nil)
	}
	set(s, heldMessages, held)
}

func (s scrape) queue(label string, q queue.Tally, age time.Duration) {
	set(s, queueDepth, q.Depth, label)
	set(s, queueAge, age.Seconds(), label)
	set(s, queueReaders, q.Readers, label)
	set(s, queueWriters, q.Writers, label)
	set(s, queuePuts, q.Puts, label)
	set(s, queueGets, q.Gets, label)
	set(s, queueExpired, q.Expired, label)
}
