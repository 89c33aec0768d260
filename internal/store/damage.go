package store

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"regexp"
	"slices"
	"strings"

	"github.com/cockroachdb/pebble/v2"

	"github.com/clusq/clusq/internal/store/remains"
)

// Damage is what is wrong with one file.
type Damage struct {
	File, Finding string
	Kind          DamageKind
}

// DamageKind says how far the harm may reach.
type DamageKind uint8

// The kinds of damage.
const (
	FileDamage     DamageKind = iota // Only what the file holds is in doubt.
	ManifestDamage                   // The list of the tables in use may be wrong.
)

func (d Damage) String() string { return d.File + " " + d.Finding }

// inspect is the check at each start. It reads no more than the logs, so damage within a table is found when that is read.
func (s *Store) inspect() error {
	_, errMark := s.readMark()
	if errors.Is(errMark, fs.ErrNotExist) && s.options.Expect != Existing {
		return nil
	}
	cause := s.checkCommits()
	if cause == nil && errMark == nil {
		return nil
	}
	found, err := s.examine(cause)
	if err != nil {
		return err
	}
	var findings []string
	for _, damage := range found {
		findings = append(findings, damage.String())
	}
	return s.damaged(errors.New(strings.Join(findings, "; ")))
}

func (s *Store) damaged(cause error) error {
	return fmt.Errorf("%w: %w; copy what can be read to a new folder with clusq salvage %s --to NEW, or restore a backup", ErrDamaged, cause, s.options.Dir)
}

// Verify reads the whole of a store that is not open, and changes nothing.
func Verify(options Options) ([]Damage, error) {
	s := &Store{options: options}
	return s.examine(s.checkCommits())
}

var errBehind = errors.New("the last commits are missing")

// checkCommits requires Pebble to find every commit that the mark, or a log, knows to have been synced.
func (s *Store) checkCommits() error {
	db, err := s.openReadOnly(func(*pebble.Options) {})
	if err != nil {
		return err
	}
	found, err := lastCommit(db)
	if err = errors.Join(err, db.Close()); err != nil {
		return err
	}
	synced, _ := s.readMark()
	for _, path := range slices.Backward(s.files(".log")) {
		if commits, _, _ := s.readLog(path); len(commits) > 0 {
			synced = max(synced, commits[len(commits)-1].synced)
			break
		}
	}
	if found < synced {
		return fmt.Errorf("%w: the store ends at commit %d, but commit %d had been synced", errBehind, found, synced)
	}
	return nil
}

// examine names the damaged files. cause is what checkCommits has found.
func (s *Store) examine(cause error) (found []Damage, err error) {
	_, errMark := s.readMark()
	for _, err := range []error{errMark, cause} {
		if isDenied(err) {
			return nil, fmt.Errorf("cannot read the store in %s: %w", s.options.Dir, err)
		}
	}
	inUse, errManifest := s.tablesInUse()
	if found = s.examineTables(inUse); cause != nil {
		found = s.blame(cause, errManifest, found)
	}
	if errMark != nil {
		found = append(found, Damage{s.path(markFile), finding(errMark), FileDamage})
	}
	return found, nil
}

func finding(err error) string {
	if errors.Is(err, fs.ErrNotExist) {
		return "is missing"
	}
	text, _, _ := strings.Cut(err.Error(), "\n")
	return fmt.Sprintf("cannot be read (%.200s)", text)
}

func (s *Store) examineTables(inUse map[string][]remains.Span) (found []Damage) {
	for _, path := range slices.Sorted(maps.Keys(inUse)) {
		table, err := s.openTable(path, nil)
		if err == nil {
			err = errors.Join(table.Check(), table.Close())
		}
		if err != nil {
			found = append(found, Damage{path, finding(err), FileDamage})
		}
	}
	return found
}

var fileNumber = regexp.MustCompile(`\b\d{6,}\b`)

// blame finds the files behind a failed check. After a crash the end of a log or of the MANIFEST may be torn, so that alone would prove nothing.
func (s *Store) blame(cause, errManifest error, tables []Damage) []Damage {
	described, err := pebble.Peek(s.path(pebbleDir), s.options.FS)
	if err != nil || !described.Exists {
		return []Damage{{s.pebblePath("marker.manifest.*"), "is missing, and with it the name of the MANIFEST", ManifestDamage}}
	}
	manifest := described.ManifestFilename
	if err := s.readManifest(manifest); err != nil {
		return []Damage{{manifest, finding(err), ManifestDamage}}
	}
	if described.FormatMajorVersion < pebbleFormat {
		return []Damage{{s.pebblePath("marker.format-version.*"), "is missing", FileDamage}}
	}
	if errManifest != nil {
		if number := fileNumber.FindString(strings.ReplaceAll(errManifest.Error(), s.path(pebbleDir), "")); number != "" && !strings.HasSuffix(manifest, number) {
			return []Damage{{s.pebblePath(number + ".sst"), "is missing, or else " + manifest + " has been cut short", ManifestDamage}}
		}
		return []Damage{{manifest, finding(errManifest), ManifestDamage}}
	}
	all := s.files(".log")
	logs, unbroken := s.examineLogs()
	switch {
	case len(logs) > 0 || len(tables) > 0:
		return append(logs, tables...)
	case errors.Is(cause, errBehind) && len(all) > 0:
		return []Damage{{all[len(all)-1], fmt.Sprintf("is damaged at its end or cut short, or a later log is missing (%v)", cause), FileDamage}}
	case errors.Is(cause, errBehind):
		return []Damage{{s.pebblePath("*.log"), fmt.Sprintf("is missing (%v)", cause), FileDamage}}
	case errors.Is(cause, errGap) && unbroken != "":
		suspects := slices.Concat([]string{manifest}, all[:slices.Index(all, unbroken)]) // A log with no commits may have had none.
		return []Damage{{strings.Join(suspects, " or "), fmt.Sprintf("has been cut short, or a log before %s is missing (%v)", unbroken, cause), ManifestDamage}}
	case described.OptionsFilename != "" && !s.optionsAreSound(described.OptionsFilename):
		return []Damage{{described.OptionsFilename, finding(cause), FileDamage}}
	}
	return []Damage{{manifest, fmt.Sprintf("does not match the logs (%v)", cause), ManifestDamage}}
}

// examineLogs also returns the first log that has commits.
func (s *Store) examineLogs() (found []Damage, first string) {
	var (
		last   uint64
		before string
	)
	for _, path := range s.files(".log") {
		commits, hole, err := s.readLog(path)
		switch {
		case err != nil:
			found = append(found, Damage{path, finding(err), FileDamage})
		case hole >= 0:
			found = append(found, Damage{path, fmt.Sprintf("cannot be read at byte %d", hole), FileDamage})
		case first != "" && len(commits) > 0 && commits[0].previous != last:
			found = append(found, Damage{before, fmt.Sprintf("ends at commit %d, and the next log follows commit %d", last, commits[0].previous), FileDamage})
		}
		if before = path; len(commits) > 0 {
			first, last = cmp.Or(first, path), commits[len(commits)-1].number
		}
	}
	return found, first
}

func (s *Store) optionsAreSound(path string) bool {
	text, err := ReadFile(s.options.FS, path)
	options := s.pebbleOptions()
	options.EnsureDefaults()
	return err == nil && options.CheckCompatibility(s.path(pebbleDir), string(text)) == nil
}
