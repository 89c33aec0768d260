package repository

import (
	"github.com/clusq/clusq/repository/internal/full"
	"github.com/clusq/clusq/repository/internal/group"
)

// Vitals is what monitoring needs of a cluster beside its status.
type Vitals struct {
	Cluster string
	// Term, Committed and Applied are of its raft log; 0 without a full repository.
	Term, Committed, Applied uint64
	// Unreached says, by QMID, why its full repository cannot call a member back.
	Unreached map[string]string
	// These are those of the status's problems that a caller must tell apart from the rest. Each may be empty.
	Unreachable, Exclusion string
}

// Vitals describes each cluster, and asks nobody.
func (d *Directory) Vitals() (all []Vitals) {
	for _, c := range d.all() {
		v := Vitals{Cluster: c.name, Unreachable: c.cache.Unreachable(), Exclusion: c.owner.State().Exclusion}
		if r := c.full.Load(); r != nil {
			progress := r.Group.Progress()
			v.Term, v.Committed, v.Applied, v.Unreached = progress.Term, progress.Committed, progress.Applied, r.Unreached()
		}
		all = append(all, v)
	}
	return all
}

// NoQuorumProblem is how a status words the loss of quorum.
func NoQuorumProblem(cluster string, voters []string) string { return full.NoQuorum(cluster, voters) }

// RecoverCommand is the MQSC that starts a cluster's group again on a survivor.
func RecoverCommand(cluster string) string { return group.RecoverCommand(cluster) }
