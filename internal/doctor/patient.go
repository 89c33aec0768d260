package doctor

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/clusq/clusq/internal/membership"
	"github.com/clusq/clusq/internal/object"
	"github.com/clusq/clusq/internal/plural"
	"github.com/clusq/clusq/internal/report"
	"github.com/clusq/clusq/internal/store"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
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
	expiring, expiryProblem := p.certificate()
	found = append(found, expiring...)
	for _, line := range slices.Concat(p.Problems(), p.Channels.Notices()) {
		if line != expiryProblem {
			found = append(found, p.here().problem(warning, otherProblem, line))
		}
	}
	return &clusqv1.Examination{Findings: p.here().bounded(found), QueueNames: p.Catalog.Names(object.Queues), RemoteDefinitions: remote, Instances: p.instances()}
}

func (p place) bounded(found []*clusqv1.Finding) (kept []*clusqv1.Finding) {
	counts, last := map[string]int{}, map[string]*clusqv1.Finding{}
	for _, f := range found {
		counts[f.GetCheck()]++
		if counts[f.GetCheck()] <= maxAlike {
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
	for _, r := range p.Directory.Reports() {
		for _, line := range append(r.Status.GetProblems(), p.Gossip.Problems(r.Status.GetName())...) {
			switch line {
			case r.NoQuorum:
			case r.Unreachable:
				found = append(found, p.here().unreachable(p.here().problem(failure, unreachable, line).GetText()))
			case r.Exclusion:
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

// certificate also returns the problem that its finding stands for.
func (p *Patient) certificate() (found []*clusqv1.Finding, problem string) {
	if p.Keys == nil {
		return nil, ""
	}
	first, problem := p.Keys.Expiry()
	if problem == "" {
		return nil, ""
	}
	own, left := p.Keys.Own().Chain[0], time.Until(first.NotAfter)
	renew := "clusq cert node " + ShellWord(p.Name) + " --ca DIR --out " + ShellWord(p.Keys.Dir())
	for _, host := range own.DNSNames {
		renew += " --host " + ShellWord(host)
	}
	for _, ip := range own.IPAddresses {
		renew += " --host " + ShellWord(ip.String())
	}
	whose := "the certificate of " + p.Name
	advice := "renew it, with DIR as the authority's folder; no restart is needed"
	if !first.Equal(own) {
		whose = "the certificate of the authority of " + p.Name
		advice = "make a new authority in DIR, add its ca.crt to everyone's, and then renew"
	}
	severity, when := warning, "expires in "+plural.Of(int(left.Hours()/24), "day", "days")
	if left <= 0 {
		severity, when = failure, "has expired"
	}
	text := fmt.Sprintf("%s %s, at %s, and without it nobody can connect", whose, when, first.NotAfter.Format(time.RFC3339))
	return []*clusqv1.Finding{p.here().finding(severity, certificate, text, p.here().shell(advice, renew))}, problem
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
