package node

import (
	"fmt"
	"testing"

	"github.com/clusq/clusq/client"
	"github.com/clusq/clusq/internal/check"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

func TestDefinitionsThatShareASyncSurviveAPowerLossOnceAnswered(t *testing.T) {
	a := newLab(t).start("A")
	queues := check.Numbered("Q", 300)
	var script []string
	for _, queue := range queues {
		script = append(script, fmt.Sprintf("DEFINE QLOCAL(%s)", queue))
	}
	script = append(script, "DELETE QLOCAL("+queues[0]+")", "DISPLAY QLOCAL(Q*)", "ALTER QLOCAL("+queues[1]+") MAXDEPTH(7)")
	for i, response := range check.Must(a.conn.Commands(t.Context(), client.CommandOptions{}, script...))(t) {
		check.Equal(t, script[i], response.GetOutcome(), clusqv1.Outcome_OUTCOME_DONE)
	}
	a.losePower()
	check.Equal(t, "the queues", a.start().show("QLOCAL(Q*)", "QUEUE"), queues[1:])
	check.Equal(t, "the last change", a.show("QLOCAL("+queues[1]+")", "MAXDEPTH"), []string{"7"})
}
