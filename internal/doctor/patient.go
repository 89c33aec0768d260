package doctor

import (
	"context"
	"fmt"
	"slices"

	"github.com/clusq/clusq/internal/membership"
	"github.com/clusq/clusq/internal/object"
	"github.com/clusq/clusq/internal/report"
	"github.com/clusq/clusq/internal/store"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
	"github.com/clusq/clusq/repository"
)

// maxAlike bounds the findings of one check at one member.
const maxAlike = 50

// Patient is a queue manager that examines itself.
type Patient struct {
	*report.Reporter
	Membership *membership.Membership
}

func (p *Patient) here() place { return place{p.Name, p.Address} }

// Examine changes nothing, except that the cache comes to follow the names that aliases lead to.
func (p *Patient) Examine(ctx context.Context) *clusqv1.Examination {
	aliases, remote := p.aliases(ctx)
	found := slices.Concat(p.backlogs(), p.clusters(), p.here().disk(p.Store.Room()), p.held(), p.queues(), aliases, p.manualSenders())
	for _, line := range slices.Concat(p.Problems(), p.Channels.Notices()) {
		found = append(found, p.here().problem(warning, otherProblem, line))
	}
	return &clusqv1.Examination{Findings: p.here().bounded(found), QueueNames: p.Catalog.Names(object.Queues), RemoteDefinitions: remote, Instances: p.instances()}
}

func (p place) bounded(found []*clusqv1.Finding) (kept []*clusqv1.Finding) {
	counts, last := map[string]int{}, map[string]*clusqv1.Finding{}
	for _, f := range found {
		if counts[f.GetCheck()]++; counts[f.GetCheck()] <= maxAlike {
			kept = append(kept, f)
			continue
		}
		if last[f.GetCheck()] == nil {
			last[f.GetCheck()] = p.finding(warning, kind(f.GetCheck()), "", p.clusq("mend those above, and ask again", "doctor"))
			kept = append(kept, last[f.GetCheck()])
		}
		rest := last[f.GetCheck()]
		rest.Severity, rest.Text = max(rest.GetSeverity(), f.GetSeverity()), fmt.Sprintf("%s has %d more of this kind", p.name, counts[f.GetCheck()]-maxAlike)
	}
	return kept
}

// clusters leaves quorum to Diagnose, which hears from all the repositories.
func (p *Patient) clusters() (found []*clusqv1.Finding) {
	vitals := map[string]repository.Vitals{}
	for _, v := range p.Directory.Vitals() {
		vitals[v.Cluster] = v
	}
	for _, cluster := range p.Directory.Status() {
		for _, line := range append(cluster.GetProblems(), p.Gossip.Problems(cluster.GetName())...) {
			switch v := vitals[cluster.GetName()]; line {
			case repository.NoQuorumProblem(cluster.GetName(), cluster.GetVoters()):
			case v.Unreachable:
				found = append(found, p.here().unreachable(p.here().problem(failure, unreachable, line).GetText()))
			case v.Exclusion:
				found = append(found, p.here().problem(failure, excluded, line))
			default:
				found = append(found, p.here().problem(warning, otherProblem, line))
			}
		}
	}
	return found
}

// unreachable gives no address with its cures, since the one that is known does not work.
func (p place) unreachable(text string) *clusqv1.Finding {
	there := place{name: p.name}
	return p.finding(failure, unreachable, text,
		there.shell("open that port for TCP and UDP, or restart it with an address that the others can reach", "clusq serve "+ShellWord(p.name)+" --advertise HOST:PORT ..."),
		there.mqsc("or, if its CLUSRCVR has a CONNAME of its own, mend that", "ALTER CHANNEL(NAME) CHLTYPE(CLUSRCVR) CONNAME('HOST(PORT)')"))
}

// disk finds an error well before puts are refused. The limits in bytes keep a large disk from being called full with room to spare.
func (p place) disk(room store.Room) []*clusqv1.Finding {
	const mebibyte, gibibyte = 1 << 20, 1 << 30
	severity, outlook := failure, fmt.Sprintf("puts are refused below %d MiB", room.Reserve()/mebibyte)
	switch {
	case room.Free < room.Reserve():
		outlook = "puts are being refused"
	case room.Free < max(2*room.Reserve(), min(room.Total/20, gibibyte)):
	case room.Free < min(room.Total/10, 10*gibibyte):
		severity = warning
	default:
		return nil
	}
	return []*clusqv1.Finding{p.finding(severity, diskSpace, fmt.Sprintf("the disk of %s is nearly full: %d MiB of %d are free, and %s", p.name, room.Free/mebibyte, room.Total/mebibyte, outlook),
		p.mqsc("free some space, or drain the queues that this shows", "DISPLAY QLOCAL(*) WHERE(CURDEPTH GT 0)"))}
}
