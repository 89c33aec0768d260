package object

import (
	"fmt"
	"testing"

	"google.golang.org/protobuf/proto"

	"github.com/clusq/clusq/internal/check"
	"github.com/clusq/clusq/internal/mqsc"
)

const referenceHead = `# Attributes

This page is generated from the table in ` + "`internal/object`" + `. Each type and attribute is in one of three classes:

- It **acts**, as its row says. Those marked * are advertised to the cluster.
- It is **stored**, displayed and dumped, and does nothing. A value that would matter gives a notice.
- It **guards**: to ignore it would weaken protection. It is stored with a notice, and what it guards refuses to run.
  Some do so only without ` + "`--certs`" + `.

A secret is never kept: only the fact that one was given. The defaults are those of a new queue manager's templates.
`

var classNames = map[Class]string{Acts: "acts", Guards: "guards", NeedsCertificates: "guards without `--certs`"}

func TestTheReferencePageIsCurrent(t *testing.T) {
	page := referenceHead
	for _, kind := range Types {
		subject, selector := kind.Subject()
		if selector != "" {
			subject += fmt.Sprintf(" %s(%s)", selector, kind.Keyword)
		}
		page += "\n## " + subject + "\n"
		if kind.Class != Acts {
			page += fmt.Sprintf("\nThe whole type %s: %s.\n", map[Class]string{Stored: "is stored", Guards: "guards"}[kind.Class], kind.Why)
		}
		template := New(kind, "")
		for _, d := range Initial("") {
			if d.Type == kind && d.IsTemplate() {
				template = d
			}
		}
		var rows, stored string
		for _, a := range kind.Attributes {
			preset, takes := "`"+a.Source(template.Value(a.Keyword))+"`", a.Range()
			if a.Secret {
				takes = "a secret of " + takes
			}
			if a.Class == Stored {
				stored += fmt.Sprintf("| %s | %s |\n", preset, takes)
			} else if a.Class != ReadOnly {
				rows += fmt.Sprintf("| %s%s | %s | %s | %s |\n", preset, map[bool]string{true: " *"}[a.Advertised], takes, classNames[a.Class], a.Meaning)
			}
		}
		if rows != "" {
			page += "\n| Attribute and default | Takes | Class | Meaning |\n|---|---|---|---|\n" + rows
		}
		if stored != "" {
			page += "\n| Stored attribute and default | Takes |\n|---|---|\n" + stored
		}
	}
	check.Golden(t, "../../docs/attributes.md", page)
}

func TestEveryDefaultCanBeTypedBack(t *testing.T) {
	for _, kind := range Types {
		for _, a := range kind.Attributes {
			if a.Kind != KindFlag {
				typed := check.Must(mqsc.Parse(a.Source(a.Default)))(t)[0]
				check.Equal(t, kind.Keyword+" "+string(a.Keyword), proto.Equal(check.Must(a.Parse(typed.Values))(t), a.Default), true)
			}
		}
	}
}

func TestNoTypeHasAnAttributeTwice(t *testing.T) {
	for _, kind := range Types {
		check.Equal(t, "the rows of "+kind.Keyword, len(kind.Attributes), len(kind.byKeyword))
	}
}
