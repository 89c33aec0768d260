package web_test

import (
	"net/http"
	"testing"

	"github.com/clusq/clusq/internal/check"
)

func TestExplainGivesTheStepsTheSharesAndTheFailure(t *testing.T) {
	s := alone(t, "DEFINE QLOCAL('a/b')", "DEFINE QALIAS(WAY) TARGET('a/b')", "DEFINE QLOCAL(SMALL) MAXMSGL(2)")
	explain := func(rest string) answer { return s.call(http.MethodGet, "/v1/explain/"+rest, "") }
	check.Contains(t, explain("WAY").is(http.StatusOK).body, "a/b", `"queueManager":"A"`, `"share":1`)
	check.Contains(t, explain("a%2Fb?key=k&properties=n%3B1%3Binteger").is(http.StatusOK).body, `"share":1`)
	check.Contains(t, explain("WAX").is(http.StatusOK).body, "REASON_UNKNOWN_OBJECT_NAME", "did you mean WAY?")
	check.Contains(t, explain("WAY?qmgr=B").is(http.StatusOK).body, "REASON_UNKNOWN_REMOTE_Q_MGR")
	check.Contains(t, explain("SMALL?body=abc").is(http.StatusOK).body, "REASON_MSG_TOO_BIG_FOR_Q")
	check.Contains(t, explain("%ff").is(http.StatusOK).body, "REASON_OBJECT_NAME_ERROR")
	explain("WAY?key=%ff").refused(http.StatusBadRequest, "UTF-8")
}
