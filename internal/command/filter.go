package command

import (
	"cmp"
	"slices"
	"strconv"
	"strings"

	"github.com/clusq/clusq/internal/mqsc"
	"github.com/clusq/clusq/internal/name"
	"github.com/clusq/clusq/internal/object"
	"github.com/clusq/clusq/internal/report"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

// filter chooses the rows of a DISPLAY by one attribute.
type filter struct {
	keyword object.Keyword
	test    operator
	operand string
}

type operator func(value object.Value, operand string) bool

func (f filter) accepts(value object.Value) bool { return value != nil && f.test(value, f.operand) }

func selector(keyword object.Keyword, pattern string) filter { return filter{keyword, like, pattern} }

var operators = map[string]operator{
	"EQ": ordered(0), "NE": not(ordered(0)), "LT": ordered(-1), "LE": ordered(-1, 0), "GT": ordered(1), "GE": ordered(1, 0),
	"LK": like, "NL": not(like), "CT": contains, "EX": not(contains), "CTG": containsLike, "EXG": not(containsLike),
}

func not(test operator) operator {
	return func(value object.Value, operand string) bool { return !test(value, operand) }
}

func ordered(orders ...int) operator {
	return func(value object.Value, operand string) bool {
		switch kind := value.GetValue().(type) {
		case *clusqv1.Attribute_Number:
			number, err := strconv.ParseInt(operand, 10, 64)
			return err == nil && slices.Contains(orders, cmp.Compare(kind.Number, number))
		case *clusqv1.Attribute_Flag:
			return slices.Contains(orders, cmp.Compare(mqsc.FormatAttribute(value), operand))
		}
		if _, err := strconv.Atoi(operand); err == nil && value.GetName() == "UNCOM" {
			return ordered(orders...)(object.Number("UNCOM", 0), operand) // It shows none as NO.
		}
		return slices.Contains(orders, cmp.Compare(textOf(value), operand))
	}
}

func like(value object.Value, operand string) bool {
	return name.Pattern(operand).Matches(textOf(value))
}

// textOf takes a list as DISPLAY shows it.
func textOf(value object.Value) string {
	return cmp.Or(value.GetText(), strings.Join(value.GetList().GetItems(), ","))
}

func contains(value object.Value, operand string) bool {
	return slices.Contains(value.GetList().GetItems(), operand)
}

func containsLike(value object.Value, operand string) bool {
	return slices.ContainsFunc(value.GetList().GetItems(), name.Pattern(operand).Matches)
}

func (a *arguments) where(p mqsc.Parameter, views []*view) filter {
	const parts = 3
	if len(p.Values) != parts || operators[p.Values[1]] == nil {
		a.fail(p, "WHERE takes an attribute, an operator and a value, as in WHERE(CURDEPTH GT 0); the operators are %s", listOf(operators))
		return filter{}
	}
	f := filter{object.Keyword(p.Values[0]), operators[p.Values[1]], strings.TrimRight(p.Values[2], " ")}
	if !slices.ContainsFunc(views, func(v *view) bool { return v.table.Has(f.keyword) || slices.Contains(v.table.Unkept, f.keyword) }) {
		a.fail(p, "%s has no attribute %.40s", a.title, f.keyword)
	}
	if _, err := strconv.ParseInt(f.operand, 10, 64); err != nil && report.IsNumber(f.keyword) {
		a.fail(p, "%s is a number, and %.40q is not", f.keyword, f.operand)
	}
	return f
}
