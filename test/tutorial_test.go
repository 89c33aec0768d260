package test

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/clusq/clusq/internal/check"
	"github.com/clusq/clusq/internal/child"
)

var (
	consoleBlock    = regexp.MustCompile("(?s)```console\n(.*?)```")
	loopbackAddress = regexp.MustCompile(`127\.0\.0\.1:\d+`)
	jobName         = regexp.MustCompile(`%\?\w+`)
	// The page has its reader repeat these until they agree with it. Every other command runs once.
	onlyLooks = regexp.MustCompile(`^clusq (status|explain|trace|doctor|dlq --)`)
)

// step is a command on a page, and what the page says that it prints.
type step struct{ command, output string }

func stepsOf(page string) (steps []step) {
	for _, block := range consoleBlock.FindAllStringSubmatch(page, -1) {
		for line := range strings.Lines(block[1]) {
			if command, found := strings.CutPrefix(line, "$ "); found {
				steps = append(steps, step{command: strings.TrimSpace(command)})
			} else {
				steps[len(steps)-1].output += line
			}
		}
	}
	return steps
}

// agrees takes "..." for any text in a line, or, alone, for any lines. It ignores the width of columns, which follows the ports.
func (s step) agrees(output string) bool {
	squeeze := func(line string) string { return strings.Join(strings.Fields(line), " ") + "\n" }
	var pattern, got strings.Builder
	for line := range strings.Lines(s.output) {
		if line == "...\n" {
			pattern.WriteString(`(.*\n)*`)
		} else {
			pattern.WriteString(strings.ReplaceAll(regexp.QuoteMeta(squeeze(line)), `\.\.\.`, `.+`))
		}
	}
	for line := range strings.Lines(output) {
		got.WriteString(squeeze(line))
	}
	return regexp.MustCompile(`^` + pattern.String() + `$`).MatchString(got.String())
}

// reader types a page's commands. It keeps the jobs in the shell's place, so that none can outlive the test.
type reader struct {
	t    *testing.T
	dir  string
	free map[string]string // By the address on the page.
	jobs []*exec.Cmd
}

func (r *reader) localise(text string) string {
	return loopbackAddress.ReplaceAllStringFunc(text, func(address string) string {
		if r.free[address] == "" {
			r.free[address] = check.Must(child.FreeAddress())(r.t)
		}
		return r.free[address]
	})
}

func (r *reader) shell(line string) *exec.Cmd {
	c := exec.CommandContext(r.t.Context(), "sh", "-c", line)
	c.Dir, c.SysProcAttr = r.dir, child.DiesWithParent()
	c.Env = append(child.Environment(), "PATH="+filepath.Dir(binary)+string(os.PathListSeparator)+os.Getenv("PATH"),
		r.localise("CLUSQ_SERVER=127.0.0.1:1414"), r.localise("CLUSQ_LISTEN=127.0.0.1:1414"), r.localise("CLUSQ_HTTP=127.0.0.1:9080"),
		"CLUSQ_GOSSIP=wan") // Or a busy machine could make a host look dead, and change its share.
	return c
}

func (r *reader) follow(s step) {
	line := r.localise(s.command)
	if job, inBackground := strings.CutSuffix(line, " &"); inBackground {
		c := r.shell("exec " + job)
		check.OK(r.t, c.Start())
		r.jobs = append(r.jobs, c)
		return
	}
	var killed []*exec.Cmd
	line = jobName.ReplaceAllStringFunc(line, func(name string) string {
		at := slices.IndexFunc(r.jobs, func(job *exec.Cmd) bool { return strings.Contains(job.Args[2], name[len("%?"):]) })
		check.Equal(r.t, "there is a job "+name, at >= 0, true)
		job := r.jobs[at]
		killed, r.jobs = append(killed, job), slices.Delete(r.jobs, at, at+1)
		return strconv.Itoa(job.Process.Pid)
	})
	s.output = r.localise(s.output)
	for deadline := time.Now().Add(check.Patience); ; time.Sleep(100 * time.Millisecond) {
		output, err := r.shell(line).CombinedOutput()
		if err == nil && s.agrees(string(output)) {
			break
		}
		if !onlyLooks.MatchString(line) || time.Now().After(deadline) {
			r.t.Fatalf("$ %s\n%s(error: %v)\nThe page has:\n%s", line, output, err, s.output)
		}
	}
	for _, job := range killed {
		err := job.Wait()
		check.Equal(r.t, "a clean stop after "+line, err == nil, !strings.Contains(line, "-9"))
	}
}

func (r *reader) finish() {
	for _, job := range r.jobs {
		_ = job.Wait() // The end of the test's context has killed it.
	}
	if r.t.Failed() {
		for _, path := range check.Must(filepath.Glob(filepath.Join(r.dir, "*.log")))(r.t) {
			r.t.Logf("%s:\n%s", filepath.Base(path), check.Must(os.ReadFile(path))(r.t))
		}
	}
}

func TestTheTutorialDoesWhatItSays(t *testing.T) {
	t.Parallel()
	watchSource(t)
	page := string(check.Must(os.ReadFile("../docs/tutorial.md"))(t))
	steps, r := stepsOf(page), &reader{t: t, dir: t.TempDir(), free: map[string]string{}}
	t.Cleanup(r.finish)
	check.Equal(t, "the page has commands, all in console blocks", len(steps) > 0 && len(steps) == strings.Count(page, "\n$ "), true)
	for _, s := range steps {
		r.follow(s)
	}
	check.Equal(t, "jobs that the page leaves running", len(r.jobs), 0)
	check.Equal(t, "files that it leaves", check.Must(os.ReadDir(r.dir))(t), nil)
}

func TestTheTutorialsOutputIsComparedWhole(t *testing.T) {
	s := step{output: "a  ... b\n...\nc.\n"}
	for output, want := range map[string]bool{
		"a 1 b\nc.\n": true, "a 1 b\nx\ny\nc.\n": true,
		"a b\nc.\n": false, "a 1 b\ncx\n": false, "x\na 1 b\nc.\n": false, "a 1 b\nc.\nx\n": false, "": false,
	} {
		check.Equal(t, strconv.Quote(output)+" agrees", s.agrees(output), want)
	}
}
