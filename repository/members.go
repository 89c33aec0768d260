package repository

import (
	"cmp"

	peerv1 "github.com/clusq/clusq/proto/clusq/peer/v1"
	"github.com/clusq/clusq/repository/internal/ledger"
)

// Members returns the members that are known here, this one included, and asks nobody.
func (d *Directory) Members() (records []Record) {
	for _, c := range d.joined() {
		c.eachOwner(func(record Record, _ *ledger.Owner) { records = append(records, record) })
	}
	return sorted(records)
}

// Queues returns the known instances of the cluster queues whose names match, and asks nobody.
func (d *Directory) Queues(matches func(queue string) bool) (records []Record) {
	for _, c := range d.joined() {
		c.eachOwner(func(record Record, owner *ledger.Owner) {
			for _, queue := range owner.Queues {
				record.Queue = queue
				if matches(queue.GetName()) {
					records = append(records, record)
				}
			}
		})
	}
	return sorted(records)
}

// eachOwner shows this queue manager as it is, not as the cluster last heard.
// Of an unconfirmed member it shows only the queues that can be opened here.
func (c *cluster) eachOwner(visit func(Record, *ledger.Owner)) {
	own := Record{Cluster: c.name, Serving: c.wantsFull.Load() && c.directory.config.Offline}
	var unconfirmed []Record
	c.read(func(table *ledger.Table, serving func(*peerv1.Member) bool) {
		for qmid, owner := range table.Owners() {
			switch record := (Record{Cluster: c.name, Member: owner.Member, Serving: serving(owner.Member)}); {
			case qmid == c.directory.config.QMID:
				own.Serving = own.Serving || c.holdsFull() && record.Serving
			case owner.Member.GetUnconfirmed():
				unconfirmed = append(unconfirmed, record)
			case ledger.Active(owner.Member):
				visit(record, owner)
			}
		}
	})
	c.cache.Read(func(table *ledger.Table, _ func(*peerv1.Member) bool) {
		for _, record := range unconfirmed {
			visit(record, cmp.Or(table.Owner(record.Member.GetQmid()), &ledger.Owner{}))
		}
	})
	c.owner.Read(func(owner *ledger.Owner) {
		own.Member = owner.Member
		visit(own, owner)
	})
}

// Admitted returns the clusters that this queue manager is in, less those that refuse it; none if it is offline.
func (d *Directory) Admitted() (names []string) {
	for _, c := range d.joined() {
		if !c.excluded() && !d.config.Offline {
			names = append(names, c.name)
		}
	}
	return names
}
