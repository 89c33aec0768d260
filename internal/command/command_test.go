package command_test

import (
	"log/slog"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"google.golang.org/protobuf/proto"

	"github.com/clusq/clusq/client"
	"github.com/clusq/clusq/internal/check"
	"github.com/clusq/clusq/internal/command"
	"github.com/clusq/clusq/internal/mqsc"
	"github.com/clusq/clusq/node"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

var (
	moments = regexp.MustCompile(`(ALT|CR)(DATE|TIME)\([\d.-]+\)`)
	digits  = regexp.MustCompile(`\d`)
)

func start(t *testing.T) *client.Conn {
	config := node.Config{Name: "QM1", Data: t.TempDir(), Listen: "127.0.0.1:0", Advertise: "qm1.example:1414", NoChannels: true, Log: slog.New(slog.DiscardHandler)}
	n := check.Must(node.Start(t.Context(), config))(t)
	t.Cleanup(func() { check.OK(t, n.Close()) })
	conn := check.Must(client.Dial(t.Context(), n.Address()))(t)
	t.Cleanup(func() { _ = conn.Close() })
	return conn
}

// Each file in testdata is a transcript: a line that starts with "> " is a command, and the lines after it are its output.
func TestTranscripts(t *testing.T) {
	for _, path := range check.Must(filepath.Glob("testdata/*.txt"))(t) {
		t.Run(filepath.Base(path), func(t *testing.T) {
			conn := start(t)
			var got strings.Builder
			for line := range strings.Lines(string(check.Must(os.ReadFile(path))(t))) {
				if text, isCommand := strings.CutPrefix(line, "> "); isCommand {
					got.WriteString(line)
					for _, reply := range check.Must(conn.Command(t.Context(), strings.TrimSpace(text)))(t).GetReplies() {
						got.WriteString(mqsc.FormatReply(reply))
					}
				}
			}
			check.Golden(t, path, moments.ReplaceAllStringFunc(got.String(), func(moment string) string { return digits.ReplaceAllString(moment, "0") }))
		})
	}
}

func FuzzCheck(f *testing.F) {
	f.Add("DIS Q(A*) WHERE(CURDEPTH GT 1) TYPE(QL) CLUSTER(C) ALL")
	f.Add("DEF CHL(A) CHLTYPE(CLUSRCVR) CONNAME('h(1)') REPLACE")
	f.Add("RESET CLUSTER(C) ACTION(FORCEREMOVE) QMID('\xff')")
	f.Fuzz(func(t *testing.T, text string) {
		response := command.Check(text)
		check.Must(proto.Marshal(response))(t)
		if response.GetOutcome() != clusqv1.Outcome_OUTCOME_DONE && len(response.GetReplies()) == 0 {
			t.Fatal("a refusal without a word")
		}
	})
}
