package repository

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/clusq/clusq/internal/name"
	peerv1 "github.com/clusq/clusq/proto/clusq/peer/v1"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
	"github.com/clusq/clusq/repository/internal/full"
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
				if record.Queue = queue; matches(queue.GetName()) {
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

// Status describes each cluster, without its members.
func (d *Directory) Status() (all []*clusqv1.ClusterStatus) {
	for _, c := range d.all() {
		all = append(all, c.status())
	}
	return all
}

func (c *cluster) status() *clusqv1.ClusterStatus {
	standing, heard := c.cache.Standing()
	status := &clusqv1.ClusterStatus{Name: c.name, FullRepository: c.wantsFull.Load(), AttachedTo: standing.GetRepository(), Problems: c.cache.Problems()}
	if !heard.IsZero() {
		status.CacheAgeSeconds = proto.Float64(time.Since(heard).Seconds())
	}
	if r := c.full.Load(); r != nil && !c.excluded() {
		own, problems := r.Standing(), r.Group.Problems()
		if c.lingering.Load() {
			problems = append(problems, c.lingeringNotice())
		} else if !c.wantsFull.Load() {
			problems = append(problems, "its full repository keeps running until the others have taken over, which needs quorum")
		}
		if own.GetQuorum() || !standing.GetQuorum() || len(problems) > 0 {
			standing = own
		} else {
			problems = append(problems, fmt.Sprintf("the leader, %s, has not reached this full repository; if that lasts, check that it can connect to this one's address", standing.GetLeader()))
		}
		status.Problems = append(status.Problems, problems...)
	}
	status.Leader, status.Voters, status.Quorum, status.ProvisionalRecords = standing.GetLeader(), standing.GetVoters(), standing.GetQuorum(), standing.GetProvisionalRecords()
	if !status.GetQuorum() && len(status.GetVoters()) > 0 {
		status.Problems = append(status.Problems, full.NoQuorum(c.name, status.GetVoters()))
	} else if !status.GetQuorum() && standing != nil && standing.GetRepository() != c.directory.config.Name {
		status.Problems = append(status.Problems, fmt.Sprintf("its full repository, %s, has yet to join the others, so changes stay provisional; see clusq status there", standing.GetRepository()))
	}
	leaving := ""
	if c.leaving.Load() {
		leaving = "it is leaving this cluster, and stays in touch until a full repository has committed that and its waiting messages have gone"
	}
	status.Problems = slices.Compact(slices.DeleteFunc(append(status.Problems, c.owner.Refusal(), c.owner.State().Exclusion, c.doubt.Text(), leaving), func(text string) bool { return text == "" }))
	return status
}

// noteDoubt reports the members that are known here and have not been heard from since a recovery.
func (c *cluster) noteDoubt() {
	var names []string
	c.read(func(table *ledger.Table, _ func(*peerv1.Member) bool) {
		for member := range table.Unconfirmed() {
			if member.GetQmid() != c.directory.config.QMID {
				names = append(names, member.GetName())
			}
		}
	})
	if len(names) == 0 || c.excluded() {
		c.doubt.Clear()
	} else {
		c.doubt.Set(c.log, ledger.DoubtProblem(c.name, names))
	}
}

func (c *cluster) lingeringNotice() string {
	return fmt.Sprintf("%s is the only full repository of cluster %s, and serves on until another has taken over; run ALTER QMGR REPOS(%s) on a member",
		c.directory.config.Name, c.name, name.Quote(c.name))
}
