package command

import (
	"bufio"
	"cmp"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/clusq/clusq/internal/object"
	peerv1 "github.com/clusq/clusq/proto/clusq/peer/v1"
)

// Dump writes the script that gives a new queue manager this one's configuration. Unless all is set,
// it leaves out the objects and attributes that the new one would have anyway.
func (p *Processor) Dump(to io.Writer, all bool) error {
	d := &dump{out: bufio.NewWriter(to), all: all, current: p.Catalog.Snapshot(), initial: map[objectKey]*object.Definition{}}
	d.printf("* The configuration of queue manager %s, from clusq %s at %s.\n", p.Reporter.Name, p.Reporter.Version, time.Now().Format(time.RFC3339))
	for _, initial := range object.Initial(p.Reporter.Name) {
		d.initial[objectKey{initial.Type.Family, initial.Name}] = initial
		if now := d.current[initial.Type.Family][initial.Name]; now == nil || now.Type != initial.Type {
			d.command("DELETE "+heading(initial), "IGNSTATE(YES)")
		}
	}
	for _, t := range object.Types {
		for _, definition := range d.definitionsOf(t) {
			d.define(definition)
		}
	}
	for _, text := range p.Policy.Dump() {
		d.command(text)
	}
	for _, cluster := range p.Directory.Clusters() {
		d.clusterRules(cluster, p.Directory.Rules(cluster))
	}
	return d.out.Flush()
}

type objectKey struct {
	family object.Family
	name   string
}

type dump struct {
	out     *bufio.Writer
	all     bool
	current map[object.Family]map[string]*object.Definition
	initial map[objectKey]*object.Definition
}

func (d *dump) printf(format string, args ...any) { _, _ = fmt.Fprintf(d.out, format, args...) } // Flush reports a failure.

func (d *dump) command(parts ...string) { d.printf("\n%s\n", strings.Join(parts, " +\n   ")) }

// clusterRules writes comments. The rules are the cluster's: a member cannot set them, and an old dump must not put them back.
func (d *dump) clusterRules(cluster string, rules []*peerv1.Rule) {
	if len(rules) > 0 {
		d.printf("\n* Cluster %s keeps these rules itself. To set them again, run them on a full repository.\n", cluster)
	}
	for _, rule := range rules {
		d.printf("* %s\n", clusterRuleSource(cluster, rule))
	}
}

// definitionsOf puts the template first, and leaves out temporary queues.
func (d *dump) definitionsOf(t *object.Type) (definitions []*object.Definition) {
	for _, definition := range d.current[t.Family] {
		if definition.Type == t && (t != object.LocalQueue || definition.Text(object.DefinitionType) != object.TemporaryDynamic) {
			definitions = append(definitions, definition)
		}
	}
	order := func(definition *object.Definition) string {
		if definition.IsTemplate() {
			return ""
		}
		return definition.Name
	}
	slices.SortFunc(definitions, func(a, b *object.Definition) int { return cmp.Compare(order(a), order(b)) })
	return definitions
}

func heading(d *object.Definition) string {
	subject, selector := d.Type.Subject()
	text := subject + "(" + object.Quote(d.Name) + ")"
	if selector != "" {
		text += fmt.Sprintf(" %s(%s)", selector, d.Type.Keyword)
	}
	return text
}

func (d *dump) define(definition *object.Definition) {
	t := definition.Type
	initial := d.initial[objectKey{t.Family, definition.Name}]
	// An attribute is left out only if it would come out the same whichever template the script met.
	bases := []*object.Definition{object.New(t, ""), d.current[t.Family][t.Template], d.initial[objectKey{t.Family, t.Template}]}
	var parts, secrets []string
	changed := initial == nil || initial.Type != t
	for _, attribute := range t.Attributes {
		value := definition.Value(attribute.Keyword)
		differs := func(base *object.Definition) bool {
			return base != nil && base.Type == t && !proto.Equal(base.Value(attribute.Keyword), value)
		}
		switch {
		case attribute.Secret && value.GetText() != "":
			secrets = append(secrets, string(attribute.Keyword))
		case attribute.Secret || attribute.Class == object.ReadOnly:
		default:
			changed = changed || differs(initial)
			if d.all || slices.ContainsFunc(bases, differs) {
				parts = append(parts, attribute.Source(value))
			}
		}
	}
	switch {
	case !changed && !d.all:
	case t == object.Manager:
		d.command(append([]string{"ALTER QMGR"}, parts...)...)
	case t == object.Policy:
		d.command(append([]string{"SET " + heading(definition)}, parts...)...)
	default:
		d.command(append([]string{"DEFINE " + heading(definition) + " REPLACE"}, parts...)...)
	}
	if len(secrets) > 0 {
		d.printf("* The secrets of %s are left out: %s.\n", heading(definition), strings.Join(secrets, ", "))
	}
}
