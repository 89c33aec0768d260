package doctor

import (
	"fmt"
	"strings"
	"time"

	"github.com/clusq/clusq/internal/name"
	"github.com/clusq/clusq/internal/object"
	"github.com/clusq/clusq/internal/plural"
	"github.com/clusq/clusq/internal/queue"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

const (
	// A queue is growing for this long after a put that no get has followed.
	growthWindow = 15 * time.Minute
	// A get counts as a reader for this long, since some readers open the queue for each message.
	readerLinger = 30 * time.Second
)

// agreed are the attributes that change what an application gets from a put, depending on the instance.
// Ranks, priorities and PUT are meant to differ.
var agreed = []object.Keyword{object.DefaultBinding, object.DefaultPersistent, object.DefaultPriority, object.MaxMessageLength, object.WorkloadReaders}

func (p *Patient) queues() (found []*clusqv1.Finding) {
	here, deadLetterQueue := p.here(), p.Catalog.Manager().Text(object.DeadLetterQueue)
	if deadLetterQueue != "" && p.Catalog.Get(object.Queues, deadLetterQueue) == nil {
		found = append(found, here.finding(warning, deadLetters, fmt.Sprintf("DEADQ at %s names %s, which does not exist, so undeliverable messages will be held", p.Name, deadLetterQueue),
			here.mqsc("define it", "DEFINE QLOCAL(%s)", name.Quote(deadLetterQueue))))
	}
	for _, q := range p.Tallies() {
		d := q.Definition
		switch {
		case q.Depth == 0:
			continue
		case d.Name == deadLetterQueue:
			found = append(found, here.finding(warning, deadLetters, fmt.Sprintf("%s has %s on %s", p.Name, plural.Of(q.Depth, "dead letter", "dead letters"), d.Name),
				here.clusq("see why", "dlq"), here.clusq("mend that, and send them on", "dlq retry")))
		case growsUnread(q):
			cure := here.clusq("start its consumer; this shows what waits for it", "get "+ShellWord(d.Name)+" --browse --count 10")
			if !d.On(object.Get) {
				cure = here.mqsc("let it be read", "ALTER QLOCAL(%s) GET(ENABLED)", name.Quote(d.Name))
			}
			found = append(found, here.finding(warning, noReader, fmt.Sprintf("queue %s at %s is growing, to %s so far, and has no reader", d.Name, p.Name, plural.Of(q.Depth, "message", "messages")), cure))
		}
		const percent, maxMaxDepth = 100, 999_999_999
		if limit := int64(d.Int(object.MaxDepth)); int64(q.Depth)*percent >= limit*int64(d.Int(object.DepthHigh)) {
			found = append(found, here.finding(warning, nearlyFull, fmt.Sprintf("queue %s at %s holds %d of at most %s", d.Name, p.Name, q.Depth, plural.Messages(limit)),
				here.mqsc("let it drain, or give it room", "ALTER QLOCAL(%s) MAXDEPTH(%d)", name.Quote(d.Name), min(2*max(limit, int64(q.Depth)), maxMaxDepth))))
		}
	}
	return found
}

func growsUnread(q queue.Tally) bool {
	d := q.Definition
	if d.IsTransmissionQueue() || strings.HasPrefix(d.Name, "SYSTEM.") || time.Since(q.LastPut) > growthWindow {
		return false
	}
	return !d.On(object.Get) || q.Readers == 0 && q.LastPut.After(q.LastGet) && time.Since(q.LastGet) > readerLinger
}

func (p *Patient) instances() (all []*clusqv1.Instance) {
	for _, d := range p.Catalog.Match(object.Queues, "*") {
		for _, cluster := range p.Membership.ClustersOf(d) {
			instance := &clusqv1.Instance{Cluster: cluster, Name: d.Name, Type: d.Type.Keyword, Settings: map[string]string{}}
			for _, keyword := range agreed {
				if attribute := d.Type.Attribute(keyword); attribute != nil {
					instance.Settings[string(keyword)] = attribute.Source(d.Value(keyword))
				}
			}
			all = append(all, instance)
		}
	}
	return all
}
