package test

import (
	"strings"
	"testing"

	"github.com/clusq/clusq/internal/check"
)

func TestAShellIsOfferedQueuesAndWords(t *testing.T) {
	t.Parallel()
	host, _ := pair(t)
	host.mqsc("DEFINE QREMOTE(QUEUE.ELSEWHERE) RNAME(X) RQMNAME(Y)")
	const noFiles, folders = ":4", ":16"
	for typed, want := range map[string]string{
		"put --server @ ": "Q QUEUE.ELSEWHERE " + noFiles, "get --server @ Q": "Q " + noFiles, "leave --server @ ": "C " + noFiles, "dlq r": "retry " + noFiles,
		"doc": "doctor " + noFiles, "put Q --bind ": "open notfixed group " + noFiles, "serve A --data ": folders,
		"dlq --server @ forward QU": "QUEUE.ELSEWHERE " + noFiles,
	} {
		args := strings.Split("__completeNoDesc "+strings.Replace(typed, "@", host.Listen, 1), " ")
		check.Eventually(t, typed, func() string { return strings.Join(strings.Fields(clusq(t, "", args...).succeeded(t)), " ") }, want)
	}
	clusq(t, "", "completion", "zhs").failed(t, 1, `no command "zhs"`)
}
