// Package exit turns the CEL expression in CLWLEXIT into a workload exit.
package exit

import (
	"errors"
	"fmt"
	"regexp"
	"strings"
	"sync"

	"github.com/google/cel-go/cel"
	"github.com/google/cel-go/common/types"
	"github.com/google/cel-go/common/types/ref"
	"github.com/google/cel-go/ext"

	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
	"github.com/clusq/clusq/routing"
)

// maxCost bounds one call, in CEL's units: about one for each operation.
const maxCost = 100_000

// refusalMark starts the result of refuse(). No name can contain it.
const refusalMark = "\x00"

var environment = sync.OnceValues(func() (*cel.Env, error) {
	candidate := cel.ObjectType("clusq.v1.Candidate")
	return cel.NewEnv(
		cel.Types(&clusqv1.Message{}, &clusqv1.Candidate{}), cel.OptionalTypes(), cel.CrossTypeNumericComparisons(true), ext.Strings(),
		cel.Variable("queue", cel.StringType), cel.Variable("queue_manager", cel.StringType), cel.Variable("data", cel.StringType), cel.Variable("opening", cel.BoolType),
		cel.Variable("msg", cel.ObjectType("clusq.v1.Message")), cel.Variable("properties", cel.MapType(cel.StringType, cel.DynType)),
		cel.Variable("body", cel.BytesType), cel.Variable("text", cel.StringType),
		cel.Variable("candidates", cel.ListType(candidate)), cel.Variable("chosen", candidate),
		cel.Function("refuse", cel.Overload("refuse_string", []*cel.Type{cel.StringType}, cel.StringType,
			cel.UnaryBinding(func(why ref.Val) ref.Val { return refusalMark + why.(types.String) }))),
		cel.Function("hash", cel.Overload("hash_string", []*cel.Type{cel.StringType}, cel.IntType,
			cel.UnaryBinding(func(text ref.Val) ref.Val { return types.Int(routing.Hash(string(text.(types.String))) >> 1) }))),
	)
})

var (
	programName = regexp.MustCompile(`^[\w./\\:$-]+\(\w+\)$`)
	bareWord    = regexp.MustCompile(`^[\w/\\:$-]+$`)
)

// IsProgram reports whether text is no expression, but names an exit as IBM MQ does: library(function).
func IsProgram(text string) bool {
	if !programName.MatchString(text) {
		return false
	}
	_, err := Compile(text)
	return err != nil
}

// Check accepts a blank, the name of a program, or an expression that compiles.
func Check(expression string) (err error) {
	if expression != "" && !IsProgram(expression) {
		_, err = Compile(expression)
	}
	return err
}

// Compile returns an exit that is safe for concurrent use.
func Compile(expression string) (routing.Exit, error) {
	evaluate, err := compile(expression)
	if err != nil {
		return nil, err
	}
	return func(call routing.ExitCall) (*clusqv1.Candidate, error) {
		name, err := evaluate(call)
		if err != nil || name == "" {
			return nil, err
		}
		return find(call, name)
	}, nil
}

// NoCandidateError is how an exit fails when its expression names neither a queue manager nor a channel of any candidate.
type NoCandidateError struct{ Name string }

func (e NoCandidateError) Error() string { return fmt.Sprintf("%.48q is no candidate", e.Name) }

// find takes the best of several routes to the queue manager that is named.
func find(call routing.ExitCall, name string) (best *clusqv1.Candidate, err error) {
	for _, c := range call.Candidates {
		if (c.GetQueueManager() == name || c.GetChannel() == name) && (best == nil || worth(c, call.Chosen) > worth(best, call.Chosen)) {
			best = c
		}
	}
	if best == nil {
		return nil, NoCandidateError{name}
	}
	return best, nil
}

// worth puts the algorithm's own choice first, then those that it has left, and among equals one that is available.
func worth(c, chosen *clusqv1.Candidate) (points int) {
	if c == chosen {
		points += 4
	}
	if c.GetRemovedBy() == "" {
		points += 2
	}
	if c.GetAvailable() {
		points++
	}
	return points
}

// compile returns a function that gives the expression's text.
func compile(expression string) (func(routing.ExitCall) (string, error), error) {
	env, err := environment()
	if err != nil {
		return nil, err
	}
	ast, issues := env.Compile(expression)
	if issues.Err() != nil {
		first := issues.Errors()[0]
		subject := "this CEL expression"
		if bareWord.MatchString(expression) {
			subject = "a workload exit is a CEL expression, not a program, and this one"
		}
		return nil, fmt.Errorf("%s fails at character %d: %s; docs/routing.md lists what it sees", subject, first.Location.Column()+1, first.Message)
	}
	if result := ast.OutputType(); !result.IsExactType(cel.StringType) && !result.IsExactType(cel.DynType) {
		return nil, fmt.Errorf(`the expression gives %v; it must give the name of a queue manager or channel, "" for the default, or refuse("why")`, result)
	}
	program, err := env.Program(ast, cel.CostLimit(maxCost))
	if err != nil {
		return nil, err
	}
	return func(call routing.ExitCall) (string, error) {
		result, _, err := program.Eval(variables{call})
		if err != nil {
			return "", err
		}
		text, isText := result.(types.String)
		if !isText {
			return "", errors.New("it gives " + result.Type().TypeName() + ", not a name")
		}
		if why, refused := strings.CutPrefix(string(text), refusalMark); refused {
			return "", fmt.Errorf("%w: %.200q", routing.ErrRefused, why)
		}
		return string(text), nil
	}, nil
}

// variables implements cel.Activation, and makes only what an expression reads.
type variables struct{ routing.ExitCall }

func (variables) Parent() cel.Activation { return nil }

func (v variables) ResolveName(name string) (any, bool) {
	switch name {
	case "queue":
		return v.Name.Queue, true
	case "queue_manager":
		return v.Name.Manager, true
	case "data":
		return v.Data, true
	case "opening":
		return v.Message == nil, true
	case "msg":
		return orEmpty(v.Message), true
	case "properties":
		return properties(v.Message), true
	case "body":
		return v.Message.GetBody(), true
	case "text":
		return strings.ToValidUTF8(string(v.Message.GetBody()), "\uFFFD"), true
	case "candidates":
		return v.Candidates, true
	case "chosen":
		return orEmpty(v.Chosen), true
	}
	return nil, false
}

func orEmpty[T any](value *T) *T {
	if value == nil {
		return new(T)
	}
	return value
}

func properties(m *clusqv1.Message) map[ref.Val]ref.Val {
	all := map[ref.Val]ref.Val{}
	for name, property := range m.GetProperties() {
		var value ref.Val
		switch kind := property.GetValue().(type) {
		case *clusqv1.Property_Integer:
			value = types.Int(kind.Integer)
		case *clusqv1.Property_Real:
			value = types.Double(kind.Real)
		case *clusqv1.Property_Boolean:
			value = types.Bool(kind.Boolean)
		case *clusqv1.Property_Data:
			value = types.Bytes(kind.Data)
		default:
			value = types.String(property.GetText())
		}
		all[types.String(name)] = value
	}
	return all
}
