package main

import (
	"cmp"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/clusq/clusq/client"
	"github.com/clusq/clusq/internal/name"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

func newStatus() *cobra.Command {
	var (
		target server
		asJSON bool
	)
	cmd := &cobra.Command{
		Use:     "status",
		Short:   "Show a queue manager and its clusters at a glance",
		Long:    "Show a queue manager's clusters, members, channels and queues, and what is wrong.\nOnly a full repository knows every member.",
		Example: "  clusq status --server 127.0.0.1:1415",
		Args:    noArguments,
		RunE: func(cmd *cobra.Command, _ []string) error {
			return target.with(cmd.Context(), func(conn *client.Conn) error {
				status, err := conn.Status(cmd.Context())
				if err != nil {
					return err
				}
				if asJSON {
					return writeJSON(cmd.OutOrStdout(), status)
				}
				return writeStatus(cmd.OutOrStdout(), status)
			})
		},
	}
	target.register(cmd)
	cmd.Flags().BoolVar(&asJSON, "json", false, "print it as JSON")
	return cmd
}

func (p page) problems(indent string, problems []string) {
	for _, problem := range problems {
		p.line("%sProblem: %s", indent, problem)
	}
}

func writeStatus(out io.Writer, status *clusqv1.StatusResponse) error {
	p := newPage(out)
	p.line("Queue manager %s at %s, QMID %s", status.GetQueueManager(), status.GetAddress(), status.GetQmid())
	p.problems("", status.GetProblems())
	if len(status.GetClusters()) == 0 {
		p.line("\tIt is in no cluster.")
	}
	for _, cluster := range status.GetClusters() {
		p.cluster(cluster)
	}
	if len(status.GetChannels()) > 0 {
		p.line("")
		p.line("CHANNEL\tPARTNER\tSTATE\tMESSAGES\tWAITING")
	}
	for _, c := range status.GetChannels() {
		direction, waiting := "from ", ""
		if c.GetSender() {
			direction, waiting = "to ", fmt.Sprint(c.GetWaiting())
		}
		if c.GetInDoubt() > 0 {
			waiting += fmt.Sprintf(" (%d in doubt)", c.GetInDoubt())
		}
		p.line("%s\t%s\t%s\t%d\t%s", c.GetName(), direction+cmp.Or(c.GetPartner(), c.GetAddress(), "anyone"), lastWord(c.GetState()), c.GetMessages(), waiting)
	}
	p.backlogs(status.GetBacklogs())
	if len(status.GetQueues()) > 0 {
		p.line("")
		p.line("QUEUE\tDEPTH\tREADERS")
	}
	for _, q := range status.GetQueues() {
		p.line("%s\t%d\t%d", q.GetName(), q.GetDepth(), q.GetReaders())
	}
	return p.Flush()
}

func (p page) backlogs(backlogs []*clusqv1.Backlog) {
	if len(backlogs) > 0 {
		p.line("")
		p.line("BACKLOG FOR\tCHANNEL\tCOUNT\tOLDEST\tBOUND\tMOVABLE\tIN DOUBT\tNEXT RETRY\tLAST ERROR")
	}
	for _, b := range backlogs {
		var destinations []string
		for _, to := range b.GetDestinations() {
			destinations = append(destinations, strings.TrimSuffix(to.GetQueue()+"@"+to.GetQueueManager(), "@"))
		}
		retry := "-"
		if b.NextRetrySeconds != nil {
			retry = "in " + seconds(b.GetNextRetrySeconds())
		}
		p.line("%s\t%s\t%d\t%s\t%d\t%d\t%d\t%s\t%s", abridged(destinations), cmp.Or(b.GetChannel(), "none"), b.GetCount(), seconds(b.GetOldestAgeSeconds()),
			b.GetBound(), b.GetMovable(), b.GetInDoubt(), retry, b.GetLastError())
	}
}

func seconds(count float64) string {
	return time.Duration(count * float64(time.Second)).Round(100 * time.Millisecond).String()
}

func (p page) cluster(c *clusqv1.ClusterStatus) {
	role, quorum, cache := "partial", "no", "not yet confirmed by a repository since the start"
	if c.GetFullRepository() {
		role = "full"
	}
	if c.GetQuorum() {
		quorum = "yes"
	}
	if c.CacheAgeSeconds != nil {
		cache = fmt.Sprintf("confirmed %.1f s ago", c.GetCacheAgeSeconds())
	}
	p.line("")
	p.line("Cluster %s: %s repository, attached to %s", c.GetName(), role, cmp.Or(c.GetAttachedTo(), "none"))
	if c.GetAttachedTo() != "" || c.GetFullRepository() {
		p.line("  Leader: %s. Voters: %s. Quorum: %s. Provisional records: %d.",
			cmp.Or(c.GetLeader(), "none"), cmp.Or(strings.Join(c.GetVoters(), ", "), "none"), quorum, c.GetProvisionalRecords())
	} else {
		p.line("  Leader, voters, quorum and provisional records are unknown.")
	}
	p.line("  Cache: %s.", cache)
	p.problems("  ", c.GetProblems())
	if len(c.GetMembers()) > 0 {
		p.line("  MEMBER\tROLE\tADDRESS\tLIVENESS\tQUEUES")
	}
	for _, m := range c.GetMembers() {
		role = "member"
		if m.GetFullRepository() {
			role = "repository"
		}
		if m.GetSuspended() {
			role += ", suspended"
		}
		p.line("  %s\t%s\t%s\t%s\t%s", m.GetName(), role, strings.Join(m.GetAddresses(), ","), lastWord(m.GetLiveness()), abridged(m.GetQueues()))
	}
}

func abridged(names []string) string {
	const shown = 4
	return name.Abridge(names, shown)
}
