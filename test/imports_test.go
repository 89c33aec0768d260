package test

import (
	"go/parser"
	"go/token"
	"io/fs"
	"maps"
	"os"
	"path"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/clusq/clusq/internal/check"
)

const module = "github.com/clusq/clusq/"

// Each name below covers a package and those under it.
const (
	// leaves know nothing of queues or clusters, so any layer of the server may use them.
	leaves   = "internal/conname internal/dn internal/lobby internal/name internal/pki internal/plural internal/private internal/reason internal/socket internal/trouble internal/wake internal/wildcard"
	wire     = "google.golang.org/grpc google.golang.org/protobuf"
	anything = "*"
)

// layer says what the packages in a folder may import, directly or by way of our other packages, beside each other.
type layer struct{ folder, ours, others, standard string }

var layers = []layer{
	{"proto", "", wire, anything},
	{"routing", "proto/clusq/v1", wire, "cmp errors fmt iter maps math slices strings"}, // No I/O and no clock.
	{"client", "proto/clusq/v1 internal/socket", wire, anything},
	{"repository", "proto internal/diskv1 internal/store " + leaves, anything, anything},
	{"transport", "proto " + leaves, anything, anything},
	{"internal/transport", "proto transport internal/protocol " + leaves, anything, anything},
	{"internal", "proto routing client repository transport", anything, anything},
	{"node", "proto routing client repository transport internal", anything, anything},
	{"cmd", "proto routing client repository transport internal node", anything, anything},
	{"examples", anything, anything, anything},
	{"test", anything, anything, anything},
}

// homes names the only packages that may import each of the large libraries.
var homes = map[string]string{
	"github.com/hashicorp/raft":           "repository/internal/group",
	"github.com/hashicorp/raft-boltdb":    "repository/internal/group",
	"github.com/hashicorp/memberlist":     "internal/transport/gossip",
	"github.com/prometheus/client_golang": "internal/metrics",
	"github.com/cockroachdb/pebble":       "internal/store internal/folder internal/users internal/fault repository/internal/group node",
	"github.com/spf13/cobra":              "cmd",
}

// behindNode is what cmd reaches only by way of other packages.
const behindNode = "routing repository transport"

func covers(names, importPath string) bool {
	return names == anything || slices.ContainsFunc(strings.Fields(names), func(name string) bool { return strings.HasPrefix(importPath+"/", name+"/") })
}

// readImports has those of every platform, and none of tests.
func readImports(t *testing.T) map[string][]string {
	imports, root := map[string][]string{}, os.DirFS("..")
	check.OK(t, fs.WalkDir(root, ".", func(file string, entry fs.DirEntry, err error) error {
		if err != nil || file == "." {
			return err
		}
		if _, errModule := fs.Stat(root, file+"/go.mod"); entry.IsDir() && (errModule == nil || entry.Name()[0] == '.') {
			return fs.SkipDir
		}
		if strings.HasSuffix(file, ".go") && !strings.HasSuffix(file, "_test.go") {
			for _, spec := range check.Must(parser.ParseFile(token.NewFileSet(), "../"+file, nil, parser.ImportsOnly))(t).Imports {
				imports[path.Dir(file)] = append(imports[path.Dir(file)], check.Must(strconv.Unquote(spec.Path.Value))(t))
			}
		}
		return nil
	}))
	return imports
}

func breaches(imports map[string][]string) (found []string) {
	for start, direct := range imports {
		at := slices.IndexFunc(layers, func(l layer) bool { return covers(l.folder, start) })
		if at < 0 {
			found = append(found, start+" is in no layer")
			continue
		}
		l, reached := layers[at], []string{start}
		for _, imported := range direct {
			if own := strings.TrimPrefix(imported, module); l.folder == "cmd" && covers(behindNode, own) {
				found = append(found, start+" imports "+own)
			}
			for library, home := range homes {
				if covers(library, imported) && !covers(home, start) {
					found = append(found, start+" imports "+imported)
				}
			}
		}
		for i := 0; i < len(reached); i++ {
			for _, imported := range imports[reached[i]] {
				own, ours := strings.CutPrefix(imported, module)
				allowed := i > 0 || covers(l.standard, imported)
				if ours {
					allowed = covers(l.folder, own) || covers(l.ours, own)
				} else if host, _, _ := strings.Cut(imported, "/"); strings.Contains(host, ".") {
					allowed = covers(l.others, imported)
				}
				if !allowed {
					found = append(found, strings.TrimPrefix(start+" by way of "+reached[i], reached[i]+" by way of ")+" imports "+own)
				} else if ours && !slices.Contains(reached, own) {
					reached = append(reached, own)
				}
			}
		}
	}
	return slices.Compact(slices.Sorted(slices.Values(found)))
}

func TestImportsGoOneWay(t *testing.T) {
	imports := readImports(t)
	check.Equal(t, "imports against the layers of docs/architecture.md", breaches(imports), nil)

	for breach, want := range map[[2]string]string{
		{"routing", "time"}:                             "routing imports time",
		{"proto/clusq/v1", "go.etcd.io/bbolt"}:          "client by way of proto/clusq/v1 imports go.etcd.io/bbolt",
		{"internal/wake", module + "internal/queue"}:    "internal/transport/gossip by way of internal/wake imports internal/queue",
		{"internal/queue", module + "node"}:             "internal/queue imports node",
		{"internal/queue", "github.com/hashicorp/raft"}: "internal/queue imports github.com/hashicorp/raft",
		{"cmd/clusq", module + "repository"}:            "cmd/clusq imports repository",
		{"util", "fmt"}:                                 "util is in no layer",
	} {
		changed := maps.Clone(imports)
		changed[breach[0]] = append(slices.Clone(imports[breach[0]]), breach[1])
		check.Equal(t, "the check finds that "+want, slices.Contains(breaches(changed), want), true)
	}
}
