package doctor

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/clusq/clusq/internal/name"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

// ward is a survey, indexed by QMID.
type ward struct {
	*clusqv1.Survey
	reports  map[string]*clusqv1.ReportResponse
	silences map[string]*clusqv1.Silence
}

// Diagnose joins the members' own findings, and adds those of whole clusters.
func Diagnose(survey *clusqv1.Survey) *clusqv1.DoctorResponse {
	w := ward{survey, map[string]*clusqv1.ReportResponse{}, map[string]*clusqv1.Silence{}}
	response := &clusqv1.DoctorResponse{Members: uint32(len(survey.GetReports()) + len(survey.GetSilences())), Answered: uint32(len(survey.GetReports()))}
	var found []*clusqv1.Finding
	for _, r := range survey.GetReports() {
		w.reports[r.GetQmid()], found = r, append(found, r.GetExamination().GetFindings()...)
	}
	for _, s := range survey.GetSilences() {
		w.silences[s.GetQmid()] = s
	}
	for _, cluster := range survey.GetClusters() {
		response.Clusters = append(response.Clusters, cluster.GetName())
		found = slices.Concat(found, w.repositories(cluster), w.absentees(cluster), w.disagreements(cluster.GetName()))
	}
	response.Findings = merged(append(found, w.remoteDefinitions()...))
	slices.SortStableFunc(response.Findings, func(a, b *clusqv1.Finding) int {
		return cmp.Or(cmp.Compare(b.GetSeverity(), a.GetSeverity()), cmp.Compare(a.GetCheck(), b.GetCheck()))
	})
	return response
}

// merged says once what several members, or several clusters, have in the same words.
func merged(found []*clusqv1.Finding) (distinct []*clusqv1.Finding) {
	byText := map[string]*clusqv1.Finding{}
	for _, f := range found {
		if earlier := byText[f.GetText()]; earlier != nil {
			earlier.QueueManagers = slices.Compact(slices.Sorted(slices.Values(append(earlier.QueueManagers, f.GetQueueManagers()...))))
		} else {
			byText[f.GetText()], distinct = f, append(distinct, f)
		}
	}
	return distinct
}

func placeOf(m *clusqv1.MemberStatus) place    { return place{m.GetName(), first(m.GetAddresses())} }
func authorOf(r *clusqv1.ReportResponse) place { return place{r.GetQueueManager(), r.GetAddress()} }

// view is what a member has said of a cluster; nil if it has not answered.
func (w ward) view(qmid, cluster string) *clusqv1.ClusterStatus {
	for _, c := range w.reports[qmid].GetClusters() {
		if c.GetName() == cluster {
			return c
		}
	}
	return nil
}

// keeper is a full repository that has answered, or else one that has not. runs is false if none seems to.
func (w ward) keeper(cluster *clusqv1.ClusterStatus) (keeper place, runs bool) {
	for _, m := range cluster.GetMembers() {
		if w.view(m.GetQmid(), cluster.GetName()).GetFullRepository() {
			return placeOf(m), true
		} else if m.GetFullRepository() && !runs {
			keeper, runs = placeOf(m), w.silences[m.GetQmid()].GetRefused()
		}
	}
	return keeper, runs
}

func (w ward) repositories(cluster *clusqv1.ClusterStatus) []*clusqv1.Finding {
	clusterName, quorum, voters := cluster.GetName(), cluster.GetQuorum(), cluster.GetVoters()
	var full, missing []string
	var candidates []place
	answered, refused := cluster.GetAttachedTo() != "", false
	for _, m := range cluster.GetMembers() {
		view := w.view(m.GetQmid(), clusterName)
		switch {
		case view.GetFullRepository():
			answered, full = true, append(full, m.GetName())
			if view.GetQuorum() || len(voters) == 0 {
				quorum, voters = quorum || view.GetQuorum(), view.GetVoters()
			}
		case m.GetFullRepository() && view == nil:
			full = append(full, m.GetName())
			missing = append(missing, m.GetName())
			refused = refused || w.silences[m.GetQmid()].GetRefused()
		case view != nil && !slices.ContainsFunc(w.reports[m.GetQmid()].GetClusters(), (*clusqv1.ClusterStatus).GetFullRepository):
			// ALTER QMGR REPOS would take another cluster's repository away.
			candidates = append(candidates, placeOf(m))
		}
	}
	start := advise("start %s", cmp.Or(abridged(missing), "the full repositories, or mend the way between them"))
	var whole place
	keeper, _ := w.keeper(cluster)
	switch {
	case !answered && refused:
		return nil
	case !answered:
		return []*clusqv1.Finding{whole.finding(failure, noRepository, fmt.Sprintf("no full repository of cluster %s answers, so there is no quorum, only names in use can be opened, and there may be members that were not examined", clusterName),
			start, authorOf(w.reports[w.GetQmid()]).clusq("see which addresses are being tried", "status"))}
	case !quorum:
		return []*clusqv1.Finding{whole.finding(failure, noQuorum, fmt.Sprintf("the full repositories of cluster %s have no quorum, so changes stay provisional and removals wait; the voters are %s", clusterName, cmp.Or(abridged(voters), "not yet known")),
			start, keeper.mqsc("or, if a majority is gone for good, start the group again on a survivor", "RESET CLUSTER(%s) ACTION(RECOVER)", name.Quote(clusterName)))}
	case len(full) >= 3:
		return nil
	}
	risk := "1 full repository, " + first(full) + ", and while that is down only names in use can be opened"
	if len(full) != 1 {
		risk = fmt.Sprintf("%d full repositories, %s, and loses quorum when either stops", len(full), strings.Join(full, " and "))
	}
	f := whole.finding(warning, fewRepositories, fmt.Sprintf("cluster %s has %s", clusterName, risk))
	for _, candidate := range candidates[:min(len(candidates), 3-len(full))] {
		f.Cures = append(f.Cures, candidate.mqsc("to have three, promote "+candidate.name, "ALTER QMGR REPOS(%s)", name.Quote(clusterName)))
	}
	if len(full)+len(candidates) < 3 {
		f.Cures = append(f.Cures, whole.shell("to have three, start another on a further host, with --certs if the others have them", "clusq serve NAME --listen HOST:PORT --repository --join "+ShellWord(keeper.address)))
	}
	return []*clusqv1.Finding{f}
}

// absentees tells a member that is down from one that runs where nobody can reach it.
func (w ward) absentees(cluster *clusqv1.ClusterStatus) (found []*clusqv1.Finding) {
	for _, m := range cluster.GetMembers() {
		there, silence := placeOf(m), w.silences[m.GetQmid()]
		switch {
		case silence == nil: // It has made its own finding, if it has one.
		case m.GetUnreachable() != "":
			found = append(found, there.unreachable(fmt.Sprintf("%s is running, but cannot be reached at the address that it advertises (%s), so no message can arrive", m.GetName(), m.GetUnreachable())))
		case silence.GetRefused():
			found = append(found, there.finding(warning, notExamined, fmt.Sprintf("%s was not examined: %s", m.GetName(), silence.GetCause()), there.clusq("ask it yourself", "doctor")))
		default:
			f := there.finding(warning, memberDown, fmt.Sprintf("%s does not answer, and was not examined: %s", m.GetName(), silence.GetCause()), advise("start %s, or mend the way to it", m.GetName()))
			if keeper, runs := w.keeper(cluster); runs {
				f.Cures = append(f.Cures, keeper.mqsc("or, if it is gone for good, remove it", "RESET CLUSTER(%s) QMNAME(%s) ACTION(FORCEREMOVE) QUEUES(YES)", name.Quote(cluster.GetName()), name.Quote(m.GetName())))
			}
			found = append(found, f)
		}
	}
	return found
}

type holder struct {
	place
	queueType string
}

// disagreements proposes the setting that most instances have.
func (w ward) disagreements(cluster string) (found []*clusqv1.Finding) {
	type subject struct{ queue, keyword string }
	holders := map[subject]map[string][]holder{}
	for _, r := range w.GetReports() {
		for _, instance := range r.GetExamination().GetInstances() {
			for keyword, setting := range instance.GetSettings() {
				if s := (subject{instance.GetName(), keyword}); instance.GetCluster() == cluster {
					if holders[s] == nil {
						holders[s] = map[string][]holder{}
					}
					holders[s][setting] = append(holders[s][setting], holder{authorOf(r), instance.GetType()})
				}
			}
		}
	}
	maps.DeleteFunc(holders, func(_ subject, bySetting map[string][]holder) bool { return len(bySetting) == 1 })
	for s, bySetting := range holders {
		found = append(found, disagreementOver(s.queue, bySetting))
	}
	slices.SortFunc(found, func(a, b *clusqv1.Finding) int { return cmp.Compare(a.GetText(), b.GetText()) })
	return found
}

func disagreementOver(queue string, bySetting map[string][]holder) *clusqv1.Finding {
	settings := slices.SortedFunc(maps.Keys(bySetting), func(a, b string) int {
		return cmp.Or(cmp.Compare(len(bySetting[b]), len(bySetting[a])), cmp.Compare(b, a))
	})
	f := place{}.finding(warning, disagreement, "")
	var camps []string
	for i, setting := range settings {
		var names []string
		for _, h := range bySetting[setting] {
			names = append(names, h.name)
			if i > 0 {
				f.QueueManagers = append(f.QueueManagers, h.name)
				f.Cures = append(f.Cures, h.mqsc("make "+h.name+" agree", "ALTER %s(%s) %s", h.queueType, name.Quote(queue), settings[0]))
			}
		}
		camps = append(camps, setting+" at "+abridged(names))
	}
	f.Text = fmt.Sprintf("the instances of queue %s disagree, so what a put does depends on where it goes: %s", queue, strings.Join(camps, "; "))
	return f
}

func (w ward) remoteDefinitions() (found []*clusqv1.Finding) {
	for _, r := range w.GetReports() {
		var own []*clusqv1.Finding
		for _, d := range r.GetExamination().GetRemoteDefinitions() {
			if host := w.reports[d.GetQmid()]; host != nil && !slices.Contains(host.GetExamination().GetQueueNames(), d.GetQueue()) {
				own = append(own, authorOf(r).dangling(d.GetType(), d.GetName(), fmt.Sprintf("%s has no queue %s, so its messages become dead letters there", host.GetQueueManager(), d.GetQueue())))
			}
		}
		found = append(found, authorOf(r).bounded(own)...)
	}
	return found
}
