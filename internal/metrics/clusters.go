package metrics

import (
	"time"

	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

var (
	attached    = gauge("repository_attached", "1 while a full repository feeds the cache.", "cluster")
	cacheAge    = gauge("repository_cache_age_seconds", "The time since a full repository vouched for the cache, or since the start if none has.", "cluster")
	reachable   = gauge("repository_can_call_back", "0 while that repository cannot reach this queue manager at its advertised address.", "cluster")
	suspended   = gauge("cluster_suspended", "1 while this queue manager is suspended.", "cluster")
	gossip      = gauge("gossip_members", "The members that are known here, by gossip's word on them.", "cluster", "liveness")
	quorum      = gauge("raft_quorum", "1 while this full repository's group has a leader.", "cluster")
	leader      = gauge("raft_leader", "1 while this full repository is the leader.", "cluster")
	voters      = gauge("raft_voters", "The full repositories that vote.", "cluster")
	term        = gauge("raft_term", "It rises with each election.", "cluster")
	committed   = gauge("raft_commit_index", "The last entry of the log that is known to be committed.", "cluster")
	applied     = gauge("raft_applied_index", "The last that has been handed to the state machine.", "cluster")
	provisional = gauge("raft_provisional_records", "Members' records that are served, but not committed.", "cluster")
)

var livenessLabels = map[clusqv1.Liveness]string{
	clusqv1.Liveness_LIVENESS_UNSPECIFIED: "UNKNOWN", clusqv1.Liveness_LIVENESS_ALIVE: "ALIVE", clusqv1.Liveness_LIVENESS_DEAD: "DEAD", clusqv1.Liveness_LIVENESS_LEFT: "LEFT",
}

func (c collector) clusters(s scrape) {
	for _, cluster := range c.Clusters() {
		name, age := cluster.GetName(), time.Since(c.Started).Seconds()
		if cluster.CacheAgeSeconds != nil {
			age = cluster.GetCacheAgeSeconds()
		}
		set(s, attached, oneIf(cluster.GetAttachedTo() != ""), name)
		set(s, cacheAge, age, name)
		counts, out := map[clusqv1.Liveness]int{}, false
		for _, m := range cluster.GetMembers() {
			counts[m.GetLiveness()]++
			out = out || m.GetQmid() == c.QMID && m.GetSuspended()
		}
		set(s, suspended, oneIf(out), name)
		for liveness, label := range livenessLabels {
			set(s, gossip, counts[liveness], name, label)
		}
		if cluster.GetFullRepository() {
			set(s, quorum, oneIf(cluster.GetQuorum()), name)
			set(s, leader, oneIf(cluster.GetQuorum() && cluster.GetLeader() == c.Name), name)
			set(s, voters, len(cluster.GetVoters()), name)
			set(s, provisional, cluster.GetProvisionalRecords(), name)
		}
	}
	for _, r := range c.Directory.Reports() {
		name := r.Status.GetName()
		set(s, reachable, oneIf(r.Unreachable == ""), name)
		if r.Status.GetFullRepository() {
			set(s, term, r.Term, name)
			set(s, committed, r.Committed, name)
			set(s, applied, r.Applied, name)
		}
	}
}
