package command_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/clusq/clusq/internal/check"
	"github.com/clusq/clusq/internal/command"
	"github.com/clusq/clusq/internal/object"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

func twoQueues(text string) *clusqv1.CommandResponse {
	response := &clusqv1.CommandResponse{}
	for _, queue := range []string{"ORDERS", "Old.orders"} {
		if strings.HasPrefix(text, "DISPLAY Q") {
			response.Replies = append(response.Replies, &clusqv1.Reply{Attributes: []object.Value{object.Text("QUEUE", queue)}})
		}
	}
	return response
}

func TestCompletion(t *testing.T) {
	for typed, want := range map[string][]string{
		"disp":                                {"DISPLAY "},
		"def qlo":                             {"QLOCAL("},
		"alter qmg":                           {"QMGR "},
		"def ql(A) maxde":                     {"MAXDEPTH("},
		"def ql(A) repl":                      {"REPLACE "},
		"def ql(A) maxdepth(1) maxde":         nil,
		"def ql(A) put(":                      {"DISABLED) ", "ENABLED) "},
		"def chl(A) chltype(clusr":            {"CLUSRCVR) "},
		"def chl(A) chltype(clusrcvr) clwlw":  {"CLWLWGHT("},
		"def chl(A) chltype(svrconn) clwlw":   nil,
		"dis ql(o":                            {"ORDERS) ", "'Old.orders') "},
		"dis ql('Ol":                          {"'Old.orders') "},
		"def ql(A) boqname(or":                {"ORDERS) "},
		"def ql(A) descr('a string with maxd": nil,
	} {
		_, choices := command.Complete(typed, twoQueues)
		check.Equal(t, typed, choices, want)
	}
}

func TestHelpFollowsWhatHasBeenTyped(t *testing.T) {
	for typed, want := range map[string][]string{
		"?": {"DEFINE", "QLOCAL", "END leaves"}, "help def": {"DEFINE takes one of these", "NAMELIST"}, "defin ?": {"did you mean DEFINE?"},
		"def ql ?": {"DEFINE QLOCAL(name) takes", "MAXDEPTH()", "NOSHARE"}, "def ql(A) maxdepth(?": {"0 to 999999999", "MAXDEPTH(5000)"}, "def chl(A) ?": {"CHLTYPE", "CLUSRCVR"},
	} {
		topic, asks := command.HelpTopic(typed)
		check.Equal(t, typed+" asks", asks, true)
		check.Contains(t, command.Help(topic), want...)
	}
	_, asks := command.HelpTopic("def ql(A) descr('why?")
	check.Equal(t, "a question mark in a string asks", asks, false)
}

func TestACheckAcceptsInserts(t *testing.T) {
	for _, text := range []string{
		"DEFINE CHANNEL(TO.+QMNAME+) CHLTYPE(CLUSRCVR) CLUSTER('+AUTOCL+') CONNAME(+CONNAME+)", "DEFINE SERVICE(S) STOPCMD('kill') STOPARG(+MQ_SERVER_PID+)",
	} {
		check.Equal(t, text, command.Verify(text).GetOutcome(), clusqv1.Outcome_OUTCOME_DONE)
	}
	check.Contains(t, command.Verify("DEF QL(+QMNAME+.A) MAXDEPTH(x) REPLACE").GetReplies()[0].GetText(), "MAXDEPTH takes", "\nDEF QL(+QMNAME+.A) MAXDEPTH(x)")
	check.Equal(t, "an unknown insert in a name", command.Verify("DEF QL(+OTHER+)").GetOutcome(), clusqv1.Outcome_OUTCOME_SYNTAX_ERROR)
}

func FuzzTyping(f *testing.F) {
	for _, seed := range []string{"def chl(a) chltype(clusrcvr) conn", "dis q('a", "def ql(+QMNAME+) like(+AUTOCL+) x ?", "(", "help reset cluster(c) action", "a ;"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, typed string) {
		if start, choices := command.Complete(typed, twoQueues); start < 0 || start > len(typed) || slices.Contains(choices, "") {
			t.Fatalf("completions %q from %d", choices, start)
		}
		if topic, _ := command.HelpTopic(typed); command.Help(topic) == "" {
			t.Fatal("no help")
		}
		if response := command.Verify(typed); response.GetOutcome() != clusqv1.Outcome_OUTCOME_DONE && len(response.GetReplies()) == 0 {
			t.Fatal("a refusal without a word")
		}
	})
}
