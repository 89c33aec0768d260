// Package api holds what is promised for good to the lists in testdata, so that any change to it is a diff to read.
package api

import (
	"fmt"
	"go/importer"
	"go/token"
	"go/types"
	"io"
	"os"
	"os/exec"
	"path"
	"slices"
	"strings"
	"testing"

	"github.com/clusq/clusq/internal/check"
	// The test cache cannot see what go list reads, unless the tests import it. This imports every public package.
	_ "github.com/clusq/clusq/node"
)

const module = "github.com/clusq/clusq/"

func isInternal(importPath string) bool {
	return slices.Contains(strings.Split(importPath, "/"), "internal")
}

// publicPackages loads all that another module could import, but for the generated ones.
func publicPackages(t *testing.T) (public []*types.Package) {
	list := exec.Command("go", "list", "-export", "-deps", "-f", "{{.ImportPath}}\t{{.Name}}\t{{.Export}}", module+"...")
	list.Stderr = t.Output()
	exports := map[string]string{}
	load := importer.ForCompiler(token.NewFileSet(), "gc", func(importPath string) (io.ReadCloser, error) { return os.Open(exports[importPath]) })
	for line := range strings.Lines(string(check.Must(list.Output())(t))) {
		fields := strings.Split(strings.TrimSuffix(line, "\n"), "\t")
		importPath, name, export := fields[0], fields[1], fields[2]
		exports[importPath] = export
		if own, ours := strings.CutPrefix(importPath, module); ours && export != "" && name != "main" && !isInternal(own) && !strings.HasPrefix(own, "proto/") {
			public = append(public, check.Must(load.Import(importPath))(t))
		}
	}
	slices.SortFunc(public, func(a, b *types.Package) int { return strings.Compare(a.Path(), b.Path()) })
	return public
}

// listing has a line for each exported name of one package.
type listing struct {
	of    *types.Package
	lines []string
	// hidden has the internal packages whose types the lines name.
	hidden []string
}

func (l *listing) qualifier(other *types.Package) string {
	if other == l.of {
		return ""
	}
	if isInternal(other.Path()) {
		l.hidden = append(l.hidden, other.Path())
	}
	return other.Name()
}

func (l *listing) add(format string, args ...any) {
	l.lines = append(l.lines, path.Base(l.of.Path())+": "+fmt.Sprintf(format, args...))
}

func (l *listing) spell(t types.Type) string { return types.TypeString(t, l.qualifier) }

func list(p *types.Package) *listing {
	l := &listing{of: p}
	for _, name := range p.Scope().Names() {
		if !token.IsExported(name) {
			continue
		}
		switch object := p.Scope().Lookup(name).(type) {
		case *types.Const:
			l.add("const %s %s = %v", name, l.spell(object.Type()), object.Val())
		case *types.TypeName:
			l.addType(object)
		default:
			l.add("%s", types.ObjectString(object, l.qualifier))
		}
	}
	return l
}

// addType includes the methods that embedded fields bring.
func (l *listing) addType(object *types.TypeName) {
	if fields, is := object.Type().Underlying().(*types.Struct); is {
		l.add("type %s struct", object.Name())
		l.addFields(object.Name(), fields)
	} else {
		l.add("type %s %s", object.Name(), l.spell(object.Type().Underlying()))
	}
	ofValue := types.NewMethodSet(object.Type())
	for selection := range types.NewMethodSet(types.NewPointer(object.Type())).Methods() {
		method, receiver := selection.Obj(), object.Name()
		if ofValue.Lookup(method.Pkg(), method.Name()) == nil {
			receiver = "*" + receiver
		}
		if method.Exported() {
			l.add("method (%s) %s%s", receiver, method.Name(), strings.TrimPrefix(l.spell(method.Type()), "func"))
		}
	}
}

func (l *listing) addFields(owner string, fields *types.Struct) {
	for field := range fields.Fields() {
		if field.Exported() {
			l.add("field %s.%s %s", owner, field.Name(), l.spell(field.Type()))
		} else if promoted, is := field.Type().Underlying().(*types.Struct); is && field.Embedded() {
			l.addFields(owner, promoted)
		}
	}
}

func TestTheExportedNamesAreThoseThatArePromised(t *testing.T) {
	var lines []string
	for _, p := range publicPackages(t) {
		l := list(p)
		check.Equal(t, "internal packages in the signatures of "+p.Path(), l.hidden, nil)
		lines = append(lines, l.lines...)
	}
	check.Golden(t, "testdata/go.txt", strings.Join(lines, "\n")+"\n")
}
