package object

import (
	"fmt"
	"strings"
	"testing"

	"google.golang.org/protobuf/proto"

	"github.com/clusq/clusq/internal/check"
	"github.com/clusq/clusq/internal/mqsc"
)

const referenceHead = `# Attributes

This page is generated from the table in ` + "`internal/object`" + `. Each attribute is in one of three classes:

- It **acts**, as the tables below say. Those marked * are advertised to the cluster.
- It is **stored** and displayed but does nothing. Setting it to anything but its default prints a notice.
- It is **refused** unless left at its default, because it would promise protection that clusq does not give.
`

func TestTheReferencePageIsCurrent(t *testing.T) {
	page := referenceHead
	for _, kind := range Types {
		page += fmt.Sprintf("\n## %s\n\n| Attribute and default | Takes | Meaning |\n|---|---|---|\n", kind.Keyword)
		others := map[Class][]string{}
		for _, a := range kind.Attributes {
			if a.Class != Acts {
				others[a.Class] = append(others[a.Class], string(a.Keyword))
				continue
			}
			page += fmt.Sprintf("| `%s`%s | %s | %s |\n", mqsc.FormatAttribute(a.Default), map[bool]string{true: " *"}[a.Advertised], a.Range(), a.Meaning)
		}
		for class, title := range []string{Stored: "Stored", Unsafe: "Refused"} {
			if keywords := others[Class(class)]; len(keywords) > 0 {
				page += fmt.Sprintf("\n%s: %s.\n", title, strings.Join(keywords, ", "))
			}
		}
	}
	check.Golden(t, "../../docs/attributes.md", page)
}

func TestEveryDefaultCanBeTypedBack(t *testing.T) {
	for _, kind := range Types {
		for _, a := range kind.Attributes {
			if a.Kind == KindFlag {
				continue
			}
			shown := strings.TrimSuffix(strings.TrimPrefix(mqsc.FormatAttribute(a.Default), string(a.Keyword)+"("), ")")
			check.Equal(t, kind.Keyword+" "+string(a.Keyword), proto.Equal(check.Must(a.Parse([]string{shown}))(t), a.Default), true)
		}
	}
}
