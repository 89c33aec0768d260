package exit

import (
	"errors"
	"strings"
	"testing"

	"github.com/clusq/clusq/internal/check"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
	"github.com/clusq/clusq/routing"
)

var put = routing.ExitCall{
	Name: routing.Name{Queue: "ORDERS"}, Data: "B", Candidates: []*clusqv1.Candidate{{QueueManager: "A"}, {QueueManager: "B", Available: true}},
	Message: &clusqv1.Message{Body: []byte("0042 \xff"), Priority: new(uint32(7)), Properties: map[string]*clusqv1.Property{
		"account": {Value: &clusqv1.Property_Integer{Integer: 41}}, "region": {Value: &clusqv1.Property_Text{Text: "north"}},
		"rate": {Value: &clusqv1.Property_Real{Real: 0.5}}, "urgent": {Value: &clusqv1.Property_Boolean{Boolean: true}}, "raw": {Value: &clusqv1.Property_Data{Data: []byte("x")}},
	}},
}

func TestWhatAnExpressionSees(t *testing.T) {
	for expression, want := range map[string]string{
		`queue + "/" + queue_manager + "/" + data`: "ORDERS//B",
		`string(opening)`:                          "false",
		`string(msg.priority)`:                     "7",
		`string(msg.priority > 5)`:                 "true",
		`text`:                                     "0042 \uFFFD",
		`string(size(body))`:                       "6",
		`chosen.queue_manager`:                     "",
		`properties.region`:                        "north",
		`properties.?none.orValue("A")`:            "A",
		`string(hash("a") >= 0)`:                   "true",
		`candidates[properties.account % size(candidates)].queue_manager`:              "B",
		`candidates.filter(c, c.available)[0].queue_manager`:                           "B",
		`string(properties.urgent && properties.rate < 1.0 && properties.raw == b"x")`: "true",
	} {
		check.Equal(t, expression, check.Must(check.Must(compile(expression))(t)(put))(t), want)
	}
	atOpen := check.Must(compile(`string(opening && text == "" && size(properties) == 0 && msg.format == "")`))(t)
	check.Equal(t, "at an open", check.Must(atOpen(routing.ExitCall{}))(t), "true")
}

func TestANameLeadsToItsBestRoute(t *testing.T) {
	routes := []*clusqv1.Candidate{
		{QueueManager: "A", Channel: "A1", RemovedBy: "a rule"}, {QueueManager: "A", Channel: "A2", RemovedBy: "a rule", Available: true},
		{QueueManager: "B", Channel: "B1", Available: true}, {QueueManager: "B", Channel: "B2", Available: true},
	}
	exit := check.Must(Compile("data"))(t)
	for name, want := range map[string]*clusqv1.Candidate{"": nil, "A": routes[1], "A1": routes[0], "B": routes[3]} {
		got := check.Must(exit(routing.ExitCall{Data: name, Candidates: routes, Chosen: routes[3]}))(t)
		check.Equal(t, "the route for "+name+" is the best", got == want, true)
	}
	_, err := exit(routing.ExitCall{Data: "C", Candidates: routes})
	check.Equal(t, "the error is that of no candidate", errors.Is(err, NoCandidateError{"C"}), true)
}

func TestBadExpressionsAreExplained(t *testing.T) {
	check.OK(t, Check(""))
	check.OK(t, Check("myexit(Entry)"))
	check.Equal(t, "programs", []bool{IsProgram("/exits64/my.exit(Entry)"), IsProgram("refuse(data)")}, []bool{true, false})
	check.Fails(t, Check("myexit"), "a CEL expression, not a program", "undeclared reference")
	check.Fails(t, Check(`"A" +`), "fails at character")
	check.Fails(t, Check("candidates[0].qmanager"), "qmanager")
	check.Fails(t, Check("1 + 1"), "gives int")
}

func TestARefusalIsNoFailure(t *testing.T) {
	list := "[" + strings.Repeat("0,", 99) + "0]"
	for expression, want := range map[string]string{
		`refuse("closed")`: "closed", `properties.none`: "no such key", `properties.account`: "int, not a name", `candidates[9].queue_manager`: "out of bounds",
		`string(` + list + `.all(a, ` + list + `.all(b, ` + list + `.all(c, a == c))))`: "cost limit",
	} {
		_, err := check.Must(Compile(expression))(t)(put)
		check.Fails(t, err, want)
		check.Equal(t, expression+" is a refusal", errors.Is(err, routing.ErrRefused), want == "closed")
	}
}
