//go:build linux

package torture

import (
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	// The test cache cannot see what the binaries are built from, unless the tests import it.
	_ "github.com/clusq/clusq/node"
)

const (
	module = "github.com/clusq/clusq"
	root   = "../.."
)

// build is a kind of binary.
type build int

// A rigged binary is the shipped one with patches, which only the compiler sees.
const (
	shipped build = iota
	rigged
)

var binaries [2]string

// patch replaces text that must occur once in a file.
type patch struct{ file, old, new string }

var patches = []patch{
	{"node/node.go", "seams{disk: vfs.Default}", "seams{disk: func() vfs.FS { return rig.Attach(config.Data) }(), snapshotEvery: 8}"},
	{"repository/internal/group/group.go", "folder{vfs.Default, config.Dir}", "folder{vfs.FS(rig.Disk()), config.Dir}"},
	{"repository/internal/group/log.go", "func openBolt(", "func init() { bbolt.WriteAt, bbolt.Sync = rig.WriteAt, rig.Sync }; func openBolt("},
	{"cmd/clusq/serve.go", "os.Exit(1)", "func() { rig.Exit(1); os.Exit(1) }()"},
	{"internal/store/commit.go", "func (t *Tx) Sync() { t.sync = true }", "func (t *Tx) Sync() { t.sync = !tamper.Has(tamper.NoSync) }"},
	{"internal/protocol/sender.go", "switch at, confirmed := report.Durable, s.confirmed.Durable; {", "if tamper.Has(tamper.NoRepeatCheck) { s.confirmed = report; return Outcome[Load]{Returned: s.remove(all)}, nil }; switch at, confirmed := report.Durable, s.confirmed.Durable; {"},
	{"internal/protocol/sender.go", "return b.stage != sent }", "return b.stage != sent || tamper.Has(tamper.NoDoubt) }"},
}

// boltPatches have bbolt, which has no seam for a disk, write and sync by way of ours.
var boltPatches = []patch{
	{"db.go", "db.file.WriteAt", "func(data []byte, at int64) (int, error) { return WriteAt(db.file, data, at) }"},
	{"bolt_linux.go", `"syscall"`, `"os"`},
	{"bolt_linux.go", "syscall.Fdatasync(int(db.file.Fd()))\n}", "Sync(db.file)\n}\nvar WriteAt, Sync = (*os.File).WriteAt, (*os.File).Sync"},
}

var (
	clockCall     = regexp.MustCompile(`\btime\.(Now|Since|Until)\(`)
	packageClause = regexp.MustCompile(`(?m)^package \w+`)
)

func TestMain(m *testing.M) {
	if flag.Parse(); testing.Short() {
		return // The race detector would not see into the processes.
	}
	dir, err := os.MkdirTemp("", "clusq-torture-")
	status := 1
	if err == nil {
		if err = buildBoth(dir); err == nil {
			status = m.Run()
		}
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "cannot build clusq:", err)
	}
	_ = os.RemoveAll(dir)
	os.Exit(status)
}

func goTool(args ...string) (string, error) {
	command := exec.Command("go", args...)
	command.Dir, command.Stderr = root, os.Stderr
	output, err := command.Output()
	return strings.TrimSpace(string(output)), err
}

func buildBoth(dir string) error {
	binaries = [...]string{shipped: filepath.Join(dir, "clusq"), rigged: filepath.Join(dir, "clusq-rigged")}
	overlay, err := writeOverlay(dir)
	if err != nil {
		return err
	}
	modFile, err := replaceBolt(dir)
	if err != nil {
		return err
	}
	_, errShipped := goTool("build", "-o", binaries[shipped], "./cmd/clusq")
	_, err = goTool("build", "-o", binaries[rigged], "-overlay", overlay, "-modfile", modFile, "./cmd/clusq")
	return errors.Join(errShipped, err)
}

// replaceBolt writes a go.mod that uses a patched copy of bbolt, since an overlay may not reach into the module cache.
func replaceBolt(dir string) (modFile string, err error) {
	const bolt = "go.etcd.io/bbolt"
	original, err := goTool("list", "-f", "{{.Dir}}", bolt)
	if err != nil {
		return "", err
	}
	copied := filepath.Join(dir, "bbolt")
	err = os.CopyFS(copied, os.DirFS(original))
	for _, p := range boltPatches {
		source, failure := os.ReadFile(filepath.Join(copied, p.file))
		err = errors.Join(err, failure, p.appliesOnce(strings.Count(string(source), p.old)),
			os.WriteFile(filepath.Join(copied, p.file), []byte(strings.Replace(string(source), p.old, p.new, 1)), 0o600))
	}
	for name, addition := range map[string]string{"go.mod": fmt.Sprintf("replace %s => %q\n", bolt, copied), "go.sum": ""} {
		text, failure := os.ReadFile(filepath.Join(root, name))
		err = errors.Join(err, failure, os.WriteFile(filepath.Join(dir, name), append(text, addition...), 0o600))
	}
	return filepath.Join(dir, "go.mod"), err
}

func (p patch) appliesOnce(count int) error {
	if count != 1 {
		return fmt.Errorf("%s has %q %d times; bring the patch in test/torture up to date", p.file, p.old, count)
	}
	return nil
}

// writeOverlay applies the patches, and gives all of our own code the clock that can be set. Lines keep their numbers.
func writeOverlay(dir string) (string, error) {
	files, err := goTool("list", "-deps", "-f", `{{if and .Module .Module.Main}}{{range .GoFiles}}{{$.Dir}}/{{.}}{{"\n"}}{{end}}{{end}}`, "./cmd/clusq")
	if err != nil {
		return "", err
	}
	overlay, applied := struct{ Replace map[string]string }{map[string]string{}}, map[patch]int{}
	for file := range strings.SplitSeq(strings.ReplaceAll(files, "\n\n", "\n"), "\n") {
		original, err := os.ReadFile(file)
		if err != nil {
			return "", err
		}
		if source := rigSource(file, string(original), applied); source != string(original) {
			overlay.Replace[file] = filepath.Join(dir, fmt.Sprint(len(overlay.Replace), ".go"))
			if err := os.WriteFile(overlay.Replace[file], []byte(source), 0o600); err != nil {
				return "", err
			}
		}
	}
	for _, p := range patches {
		if err := p.appliesOnce(applied[p]); err != nil {
			return "", err
		}
	}
	path := filepath.Join(dir, "overlay.json")
	encoded, err := json.Marshal(overlay)
	return path, errors.Join(err, os.WriteFile(path, encoded, 0o600))
}

func rigSource(file, source string, applied map[patch]int) string {
	uses := map[string]bool{}
	for _, p := range patches {
		if strings.HasSuffix(file, "/"+p.file) {
			applied[p] += strings.Count(source, p.old)
			source = strings.Replace(source, p.old, p.new, 1)
			uses[regexp.MustCompile(`\b(rig|tamper)\.`).FindStringSubmatch(p.new)[1]] = true
		}
	}
	if clockCall.MatchString(source) {
		source, uses["tamper"] = clockCall.ReplaceAllString(source, "tamper.$1(")+"\nvar _ time.Time\n", true
	}
	for _, name := range []string{"rig", "tamper"} {
		if uses[name] {
			source = packageClause.ReplaceAllString(source, fmt.Sprintf(`$0; import "%s/internal/fault/%s"`, module, name))
		}
	}
	return source
}
