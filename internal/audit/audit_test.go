package audit

import (
	"encoding/json"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/clusq/clusq/internal/check"
)

func TestAFloodOfRefusalsIsCountedAndChangesAreAllKept(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := check.Must(Open(t.TempDir(), slog.New(slog.DiscardHandler)))(t)
		for i := range 1000 {
			l.Refusal(Refused, Actor{Address: fmt.Sprint("192.0.2.1:", i)}, fmt.Sprint("cause ", i/2))
			l.Change(Actor{User: "a\n{}"}, "the same", "")
		}
		time.Sleep(window + time.Second)
		l.Refusal(Refused, Actor{Address: "192.0.2.1:1"}, "cause 0")
		check.OK(t, l.Close())
		text, counts := string(check.Must(os.ReadFile(l.path))(t)), map[Event]int{}
		for line := range strings.Lines(text) {
			var e entry
			check.OK(t, json.Unmarshal([]byte(line), &e))
			counts[e.Event]++
		}
		check.Equal(t, "entries", counts, map[Event]int{Changed: 1000, Refused: maxRefusals + 2})
		check.Contains(t, text, "800 more")
	})
}

func TestACallerThatKeepsTryingIsAuditedThroughoutAndLoggedOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var logged strings.Builder
		l := check.Must(Open(t.TempDir(), slog.New(slog.NewTextHandler(&logged, nil))))(t)
		for i := range 30 {
			l.Refusal(Refused, Actor{Address: fmt.Sprint("192.0.2.1:", i)}, "no TLS")
			time.Sleep(time.Minute)
		}
		check.Equal(t, "lines", strings.Count(logged.String(), "no TLS"), 1)
		time.Sleep(logMemory)
		l.Refusal(Refused, Actor{Address: "192.0.2.1:1"}, "no TLS")
		check.Equal(t, "lines after a pause", strings.Count(logged.String(), "no TLS"), 2)
		check.OK(t, l.Close())
		check.Equal(t, "entries", strings.Count(string(check.Must(os.ReadFile(l.path))(t)), "no TLS"), 31)
	})
}

func TestTheLogIsBounded(t *testing.T) {
	dir := t.TempDir()
	l := check.Must(Open(dir, slog.New(slog.DiscardHandler)))(t)
	l.maxBytes = 1000
	for i := range 500 {
		l.Change(Actor{}, fmt.Sprint("change ", i), "")
	}
	check.OK(t, l.Close())
	files := check.Must(filepath.Glob(dir + "/*"))(t)
	check.Equal(t, "files", len(files), olderFiles+1)
	for _, file := range files {
		info := check.Must(os.Stat(file))(t)
		check.Equal(t, "small and private", info.Size() <= l.maxBytes && info.Mode().Perm() == 0o600, true)
	}
	check.Contains(t, string(check.Must(os.ReadFile(l.path))(t)), "change 499")
}
