package object

import (
	"slices"
	"strconv"
	"strings"

	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

// Quote writes a string as MQSC, which then keeps its case.
func Quote(text string) string {
	if text == "" {
		return "' '"
	}
	return "'" + strings.ReplaceAll(text, "'", "''") + "'"
}

// Source writes one of the attribute's values as it is typed in a command.
func (a *Attribute) Source(value Value) string {
	quote := func(text string) string {
		if slices.Contains(a.Words, text) {
			return text
		}
		return Quote(text)
	}
	items := []string{quote(value.GetText())}
	switch kind := value.GetValue().(type) {
	case *clusqv1.Attribute_Flag:
		if kind.Flag {
			return value.GetName()
		}
		return "NO" + value.GetName()
	case *clusqv1.Attribute_Number:
		items[0] = strconv.FormatInt(kind.Number, 10)
	case *clusqv1.Attribute_List:
		for i, item := range kind.List.GetItems() {
			items = append(items[:i], quote(item))
		}
	}
	return value.GetName() + "(" + strings.Join(items, ",") + ")"
}
