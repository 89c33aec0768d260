package repository

import (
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

// Report is how this queue manager stands in one cluster.
type Report struct {
	// Status has no members.
	Status *clusqv1.ClusterStatus
	// These are those of the status's problems that a caller must tell apart from the rest. Each may be empty.
	NoQuorum, Unreachable, Exclusion string
	// Term, Committed and Applied are of its raft log; 0 without a full repository.
	Term, Committed, Applied uint64
	// Unreached says, by QMID, why its full repository cannot call a member back.
	Unreached map[string]string
}

// Reports describes each cluster, those that are being left included, and asks nobody.
func (d *Directory) Reports() (all []Report) {
	for _, c := range d.all() {
		all = append(all, c.report())
	}
	return all
}

func (c *cluster) report() Report {
	status, standing := c.status()
	report := Report{Status: status, Unreachable: c.cache.Unreachable(), Exclusion: c.owner.State().Exclusion}
	if r := c.full.Load(); r != nil {
		progress := r.Group.Progress()
		report.Term, report.Committed, report.Applied = progress.Term, progress.Committed, progress.Applied
		report.Unreached = r.Unreached()
	}

	problems := status.GetProblems()
	switch {
	case standing.GetQuorum():
	case len(standing.GetVoters()) > 0:
		report.NoQuorum = full.NoQuorum(c.name, standing.GetVoters())
		problems = append(problems, report.NoQuorum)
	case standing != nil && standing.GetRepository() != c.directory.config.Name:
		problems = append(problems, fmt.Sprintf("its full repository, %s, has yet to join the others, so changes stay provisional; see clusq status there", standing.GetRepository()))
	}
	problems = append(problems, c.owner.Refusal(), report.Exclusion, c.doubt.Text())
	if c.leaving.Load() {
		problems = append(problems, "it is leaving this cluster, and stays in touch until a full repository has committed that and its waiting messages have gone")
	}
	status.Problems = slices.Compact(slices.DeleteFunc(problems, func(text string) bool { return text == "" }))
	return report
}

// status has the problems of the cache and of the full repository. It also returns the standing that it goes by, which may be nil.
func (c *cluster) status() (*clusqv1.ClusterStatus, *peerv1.Standing) {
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
	status.Leader = standing.GetLeader()
	status.Voters = standing.GetVoters()
	status.Quorum = standing.GetQuorum()
	status.ProvisionalRecords = standing.GetProvisionalRecords()
	return status, standing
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
