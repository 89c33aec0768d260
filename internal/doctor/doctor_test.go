package doctor

import (
	"fmt"
	"os/exec"
	"strings"
	"testing"

	"github.com/clusq/clusq/internal/check"
	"github.com/clusq/clusq/internal/store"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

func TestADiskIsJudgedByItsShareAndItsBytes(t *testing.T) {
	const mebibyte, gibibyte = 1 << 20, 1 << 30
	for room, want := range map[store.Room]clusqv1.Severity{
		{}: 0,
		{Free: 50 * gibibyte, Total: 4000 * gibibyte}: 0,
		{Free: 3 * gibibyte, Total: 20 * gibibyte}:    0,
		{Free: 5 * gibibyte, Total: 100 * gibibyte}:   warning,
		{Free: 900 * mebibyte, Total: 100 * gibibyte}: failure,
		{Free: 15 * mebibyte, Total: 100 * mebibyte}:  failure,
		{Free: 0, Total: gibibyte}:                    failure,
	} {
		var got clusqv1.Severity
		for _, f := range (place{name: "A"}).disk(room) {
			got = f.GetSeverity()
		}
		check.Equal(t, fmt.Sprintf("%+v", room), got, want)
	}
}

func TestFindingsOfOneKindAreBoundedButKeepTheirSeverity(t *testing.T) {
	here := place{name: "A"}
	var found []*clusqv1.Finding
	for range maxAlike + 2 {
		found = append(found, here.finding(warning, stuckMessages, "stuck"))
	}
	kept := here.bounded(append(found, here.finding(failure, stuckMessages, "stuck"), here.finding(warning, noReader, "unread")))
	check.Equal(t, "findings", len(kept), maxAlike+2)
	check.Equal(t, "the rest", kept[maxAlike].GetText(), "A has 3 more of this kind")
	check.Equal(t, "their severity", kept[maxAlike].GetSeverity(), failure)
}

func TestABacklogIsOfferedOnlyTheCuresThatCanWork(t *testing.T) {
	const retrying, stopped = clusqv1.ChannelState_CHANNEL_STATE_RETRYING, clusqv1.ChannelState_CHANNEL_STATE_STOPPED
	for _, c := range []struct {
		state           clusqv1.ChannelState
		inDoubt         int64
		outlook         outlook
		starts, release bool
	}{
		{retrying, 0, outlook{clustered: true, down: true, bound: true}, true, true},
		{stopped, 0, outlook{clustered: true, down: true, bound: true}, true, true},
		{retrying, 0, outlook{clustered: true, down: true}, true, false},
		{retrying, 0, outlook{down: true, bound: true}, true, false},
		{retrying, 1, outlook{clustered: true, gone: true, bound: true}, false, true},
	} {
		link := &clusqv1.LinkReport{Channel: "TO.H", Partner: "H", State: c.state, Waiting: 2, InDoubt: c.inDoubt, LastError: "refused"}
		text := fmt.Sprint(place{name: "S"}.backlog(link, c.outlook))
		check.Equal(t, fmt.Sprintf("start and RELEASE for %+v", c), []bool{strings.Contains(text, "start "), strings.Contains(text, "RELEASE")}, []bool{c.starts, c.release})
	}
}

func TestAShellTakesAWordAsItIs(t *testing.T) {
	if _, err := exec.LookPath("sh"); err != nil {
		t.Skip("there is no POSIX shell")
	}
	for _, word := range []string{"", "host:1414", "[::1]:1414", "a b*c", "START CHANNEL('to.a')", `it's $HOME, "quoted" \ !`} {
		check.Equal(t, "the word", string(check.Must(exec.CommandContext(t.Context(), "sh", "-c", "printf %s "+ShellWord(word)).Output())(t)), word)
	}
}

func TestAnotherClustersRepositoryIsNotProposedForPromotion(t *testing.T) {
	survey := &clusqv1.Survey{Qmid: "R", Clusters: []*clusqv1.ClusterStatus{{Name: "C", AttachedTo: "R", Quorum: true}}}
	for _, m := range []struct{ name, keeps string }{{"R", "C"}, {"BUSY", "OTHER"}, {"FREE", ""}} {
		survey.Clusters[0].Members = append(survey.Clusters[0].Members, &clusqv1.MemberStatus{Name: m.name, Qmid: m.name, Addresses: []string{m.name + ":1414"}})
		survey.Reports = append(survey.Reports, &clusqv1.ReportResponse{Qmid: m.name, Clusters: []*clusqv1.ClusterStatus{
			{Name: "C", FullRepository: m.keeps == "C", Quorum: true}, {Name: "OTHER", FullRepository: m.keeps == "OTHER"},
		}})
	}
	var cures []string
	for _, cure := range Diagnose(survey).GetFindings()[0].GetCures() {
		cures = append(cures, cure.GetQueueManager()+": "+cure.GetMqsc()+cure.GetShell())
	}
	check.Equal(t, "cures", cures, []string{"FREE: ALTER QMGR REPOS(C)", ": clusq serve NAME --listen HOST:PORT --repository --join R:1414"})
}
