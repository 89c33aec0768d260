package test

import (
	"encoding/json"
	"strings"
	"syscall"
	"testing"

	"github.com/clusq/clusq/internal/check"
)

// squeezed has single spaces where a table has columns.
func squeezed(text string) string { return strings.Join(strings.Fields(text), " ") }

func TestExplainAndTraceFromTheCommandLine(t *testing.T) {
	t.Parallel()
	host, sender := pair(t)
	sender.mqsc("DEFINE QLOCAL(Q) CLUSTER(C) PUT(DISABLED)\nDEFINE QALIAS(ORDERS) TARGET(Q)")
	check.Contains(t, squeezed(sender.run("", "explain", "ORDERS").succeeded(t)), "1. ORDERS", "HOST TO.HOST", "100%", "PUT(DISABLED)")
	var explanation struct {
		Binding    string
		Candidates []struct{ QueueManager string }
	}
	check.OK(t, json.Unmarshal([]byte(sender.run("", "explain", "ORDERS", "--json").succeeded(t)), &explanation))
	check.Equal(t, "candidates", len(explanation.Candidates), 2)
	check.Contains(t, explanation.Candidates[0].QueueManager+" "+explanation.Candidates[1].QueueManager, "HOST", "SENDER")
	check.Equal(t, "binding", explanation.Binding, "BINDING_OPEN")
	sender.run("", "explain", "ORDRS").failed(t, 1, "2085", "did you mean ORDERS")

	check.Contains(t, sender.run("", "trace", "ORDERS").succeeded(t), "ms  SENDER", "ms  HOST takes it from channel TO.HOST")
	check.Equal(t, "what an application sees", host.run("", "get", "Q").succeeded(t), "")
	sender.run("", "trace", "NONE", "--qmgr", "HOST").failed(t, 1, "2085")
	sender.mqsc(`ALTER QMGR CLWLEXIT('opening ? refuse("closed") : ""')`)
	for _, action := range []string{"put", "explain", "trace"} {
		sender.run("m\n", action, "ORDERS").failed(t, 1, "2188")
		sender.run("m\n", action, "ORDERS", "--key", "k").failed(t, 1, "2188")
	}
	sender.mqsc("ALTER QMGR CLWLEXIT(' ')\nSTOP CHANNEL(TO.HOST)")
	sender.run("", "trace", "ORDERS", "--wait", "100ms").failed(t, 1, "no word of the probe has come from beyond SENDER")
}

func TestDeadLettersFromTheCommandLine(t *testing.T) {
	t.Parallel()
	host, sender := pair(t)
	sender.run("one\ntwo\n", "put", "LATE", "--qmgr", "HOST").succeeded(t)
	check.EventuallyContains(t, func() string { return squeezed(host.run("", "dlq").succeeded(t)) }, "2085 MQRC_UNKNOWN_OBJECT_NAME LATE@HOST 2")
	host.run("", "dlq", "retry").failed(t, 1, "2085", "still on SYSTEM.DEAD.LETTER.QUEUE")
	discard := command(t, "dlq", "discard", "--server", host.Listen)
	discard.Env = append(discard.Environ(), "CLUSQ_ALL=true")
	finish(t, discard, "").failed(t, 1, "add --everything")
	host.run("", "dlq", "discard", "--queue", "*").failed(t, 1, "add --everything")
	host.run("", "dlq", "discard", "--msg-id", "none").failed(t, 1, "shows the ids")
	host.run("", "dlq", "retry", "--everything").failed(t, 1, "only for discard")
	host.run("", "dlq", "forward").failed(t, 1, "forward with a queue")
	for why, cure := range map[string]string{"MQRC_NO_SUCH": "is no reason code", "0": "is no reason code", "": "would narrow nothing"} {
		host.run("", "dlq", "discard", "--reason", why, "--queue", "LATE").failed(t, 1, cure)
	}
	check.Contains(t, host.run("", "dlq", "discard", "--reason", "MQRC_Q_FULL").succeeded(t), "No such message")
	check.Contains(t, host.run("", "dlq", "--reason", "mqrc_unknown_object_name").succeeded(t), "LATE@HOST")
	host.run("", "dlq", "forward", "Q", "--reason", "2085").succeeded(t)
	check.Equal(t, "forwarded", host.run("", "get", "Q").succeeded(t), "one\ntwo\n")
	check.Contains(t, host.run("", "dlq").succeeded(t), "No such message")
	check.Contains(t, host.run("", "dlq", "discard", "--everything").succeeded(t), "No such message")
}

func TestAHostThatIsStoppedUnderLoadLeavesNothingInDoubt(t *testing.T) {
	t.Parallel()
	host, sender := pair(t)
	f := startFeed(sender, "m")
	stopped := make(chan struct{})
	f.await(3000)
	go func() {
		defer close(stopped)
		if status := host.Signal(syscall.SIGTERM); status != 0 {
			t.Errorf("exit status %d", status)
		}
	}()
	for waiting := true; waiting; f.await(100) {
		select {
		case <-stopped:
			waiting = false
		default:
		}
	}
	check.EventuallyContains(t, func() string { return squeezed(sender.mqsc("DISPLAY CHSTATUS(TO.HOST) ALL")) }, "STATUS(RETRYING)", "INDOUBT(NO)")
	check.EventuallyContains(t, func() string { return squeezed(sender.run("", "status").stdout) }, "BACKLOG FOR", "Q@HOST TO.HOST", "connection refused")
	check.Equal(t, "exit status", sender.Signal(syscall.SIGTERM), 0)
	confirmed, _ := f.end()
	check.Equal(t, "messages", drain(host.start(), sender.start()), confirmed)
}
