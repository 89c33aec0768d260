package command

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/clusq/clusq/internal/access"
	"github.com/clusq/clusq/internal/conname"
	"github.com/clusq/clusq/internal/mqsc"
	"github.com/clusq/clusq/internal/reason"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

// Startup is the commands of the scripts that run at each start.
type Startup []startupCommand

type startupCommand struct{ where, text string }

// LoadStartup reads script files, and the .mqsc files of folders in order of name.
// A syntax error anywhere fails it, so that no script is applied in part for a typing mistake.
func LoadStartup(paths []string) (startup Startup, err error) {
	for _, path := range paths {
		files, err := scriptsAt(path)
		for _, file := range files {
			if err == nil {
				startup, err = startup.load(file)
			}
		}
		if err != nil {
			return nil, fmt.Errorf("--mqsc: %w", err)
		}
	}
	return startup, nil
}

func scriptsAt(path string) (files []string, err error) {
	if info, err := os.Stat(path); err != nil || !info.IsDir() {
		return []string{path}, err
	}
	entries, err := os.ReadDir(path)
	for _, entry := range entries {
		if strings.EqualFold(filepath.Ext(entry.Name()), ".mqsc") && !strings.HasPrefix(entry.Name(), ".") {
			files = append(files, filepath.Join(path, entry.Name()))
		}
	}
	if err == nil && len(files) == 0 {
		err = fmt.Errorf("the folder %s has no .mqsc file; rename the scripts, or name each", path)
	}
	return files, err
}

func (s Startup) load(path string) (Startup, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer func() { _ = file.Close() }()
	for script := mqsc.NewScript(file); ; {
		statement, err := script.Next()
		if errors.Is(err, io.EOF) {
			return s, nil
		}
		where := fmt.Sprintf("%s:%d", path, statement.Line)
		if err = errors.Join(err, statement.Err); err != nil {
			return nil, fmt.Errorf("%s: %w", where, err)
		}
		if response := Verify(statement.Text); response.GetOutcome() == clusqv1.Outcome_OUTCOME_SYNTAX_ERROR {
			mistake := statement.Locate(response)
			return nil, fmt.Errorf("%s:%d: %s\n%s", path, mistake.Line, firstLine(response.GetReplies()[0]), mistake.Format(""))
		}
		s = append(s, startupCommand{where, statement.Text})
	}
}

func firstLine(reply *clusqv1.Reply) string {
	line, _, _ := strings.Cut(mqsc.FormatReply(reply), "\n")
	return line
}

// runStartup fills in the inserts. Without --cluster, +AUTOCL+ is the one cluster that the queue manager is in by now.
func (p *Processor) runStartup(ctx context.Context, text, cluster string) *clusqv1.CommandResponse {
	if cluster == "" && needsCluster(text) {
		clusters := p.Directory.Clusters()
		if len(clusters) != 1 {
			return respond(text, &output{}, reason.Errorf(reason.CommandFailed,
				"%s stands for the cluster, and %s knows of %d; start it with --cluster NAME", clusterInsert, p.Reporter.Name, len(clusters)))
		}
		cluster = clusters[0]
	}
	return p.run(ctx, inserts{p.Reporter.Name, cluster, conname.Format(p.Reporter.Address)}.expand(text), false)
}

// Apply runs the commands, and returns what failed. An object that already exists is no failure.
// cluster is that of --cluster, and may be empty.
func (s Startup) Apply(ctx context.Context, p *Processor, cluster string, log *slog.Logger) (problems []string) {
	const maxProblems = 20 // The log has the rest.
	before := p.Directory.Mark()
	ctx = access.With(ctx, p.Guard.Itself())
	for _, c := range s {
		response := p.runStartup(ctx, c.text, cluster)
		replies := response.GetReplies()
		if response.GetOutcome() != clusqv1.Outcome_OUTCOME_DONE && response.GetReason() != reason.AlreadyExists && response.GetReason() != reason.RuleExists {
			problem := fmt.Sprintf("the start-up command at %s failed: %s", c.where, firstLine(replies[len(replies)-1]))
			log.Error(problem)
			if len(problems) < maxProblems {
				problems = append(problems, problem)
			}
		}
		for _, notice := range slices.DeleteFunc(replies, func(reply *clusqv1.Reply) bool { return reply.GetId() != "" }) {
			log.Info(notice.GetText(), "at", c.where)
		}
	}
	p.Catalog.Flush()
	ctx, cancel := context.WithTimeout(ctx, 300*time.Millisecond) // A start does not wait long for repositories.
	defer cancel()
	for _, notice := range p.Directory.Settle(ctx, before) {
		log.Info("after the start-up scripts, " + notice.Text)
	}
	return problems
}
