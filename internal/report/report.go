// Package report gathers what DISPLAY, the HTTP routes and `clusq status` show.
package report

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"github.com/clusq/clusq/internal/catalog"
	"github.com/clusq/clusq/internal/channels"
	"github.com/clusq/clusq/internal/dispatch"
	"github.com/clusq/clusq/internal/listener"
	"github.com/clusq/clusq/internal/name"
	"github.com/clusq/clusq/internal/object"
	"github.com/clusq/clusq/internal/pki"
	"github.com/clusq/clusq/internal/queue"
	"github.com/clusq/clusq/internal/service"
	"github.com/clusq/clusq/internal/session"
	"github.com/clusq/clusq/internal/store"
	"github.com/clusq/clusq/internal/transmit"
	"github.com/clusq/clusq/internal/transport/gossip"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
	"github.com/clusq/clusq/repository"
)

// Reporter reads the parts of a queue manager, and changes none.
type Reporter struct {
	Name, QMID, Version, Address string

	Store      *store.Store
	Catalog    *catalog.Catalog
	Queues     *queue.Set
	Dispatcher *dispatch.Dispatcher
	Outbox     *transmit.Outbox
	Delivery   *transmit.Delivery
	Channels   *channels.Channels
	Directory  *repository.Directory
	Gossip     *gossip.Gossip
	Sessions   *session.Service
	Services   *service.Runner
	Listeners  *listener.Listeners
	Started    time.Time
	// Keys is nil without TLS.
	Keys *pki.Keys
	// Problems returns those of the other parts.
	Problems func() []string
}

// Row is one object's attributes: the identifying ones, then the rest in alphabetical order.
type Row []object.Value

// Get returns an attribute, or nil.
func (r Row) Get(keyword object.Keyword) object.Value {
	for _, value := range r {
		if value.GetName() == string(keyword) {
			return value
		}
	}
	return nil
}

// Table is one kind of row.
type Table struct {
	// Identity is always shown, and first.
	Identity []object.Keyword
	// Fields are all the others that a row may have.
	Fields []object.Keyword
	// Unkept are IBM MQ's other fields, which a DISPLAY may ask for, and gets blank.
	Unkept []object.Keyword
	rows   func(r *Reporter, pattern name.Pattern) []Row
}

// Rows returns those whose names the pattern covers.
func (t *Table) Rows(r *Reporter, pattern name.Pattern) []Row {
	rows := t.rows(r, pattern)
	for _, row := range rows {
		t.Sort(row)
	}
	return rows
}

// Sort puts a row's attributes in their order.
func (t *Table) Sort(row Row) {
	rank := func(value object.Value) int {
		if at := slices.Index(t.Identity, object.Keyword(value.GetName())); at >= 0 {
			return at
		}
		return len(t.Identity)
	}
	slices.SortFunc(row, func(a, b object.Value) int {
		return cmp.Or(cmp.Compare(rank(a), rank(b)), cmp.Compare(a.GetName(), b.GetName()))
	})
}

// Has reports whether rows can have the attribute.
func (t *Table) Has(keyword object.Keyword) bool {
	return slices.Contains(t.Identity, keyword) || slices.Contains(t.Fields, keyword)
}

// IsNumber reports whether the values of an attribute are always numbers.
func IsNumber(keyword object.Keyword) bool {
	numeric := keywords(func(a *object.Attribute) bool { return a.Kind == object.KindNumber && a.Words == nil }, object.Types...)
	return slices.Contains(slices.Concat(numeric, channelCounters, []object.Keyword{"CONNS", "PID", "UOWMSGS", "CURDEPTH", "MSGAGE", "IPPROCS", "NAMCOUNT", "OPPROCS"}), keyword)
}

func keywords(include func(*object.Attribute) bool, types ...*object.Type) (all []object.Keyword) {
	for _, t := range types {
		for _, attribute := range t.Attributes {
			if include == nil || include(attribute) {
				all = append(all, attribute.Keyword)
			}
		}
	}
	return slices.Compact(slices.Sorted(slices.Values(all)))
}

// Keywords splits a list at its blanks.
func Keywords(list string) (all []object.Keyword) {
	for word := range strings.FieldsSeq(list) {
		all = append(all, object.Keyword(word))
	}
	return all
}

func advertised(attribute *object.Attribute) bool { return attribute.Advertised }

func advertisedValues(d *object.Definition) (values []object.Value) {
	for _, keyword := range keywords(advertised, d.Type) {
		values = append(values, d.Value(keyword))
	}
	return values
}

func (r *Reporter) liveness(qmid string) clusqv1.Liveness {
	if qmid == r.QMID {
		return clusqv1.Liveness_LIVENESS_ALIVE
	}
	liveness, _ := r.Gossip.Liveness(qmid)
	return liveness
}
