package command

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/clusq/clusq/internal/mqsc"
	"github.com/clusq/clusq/internal/object"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

const clusterInsert = "+AUTOCL+"

// inserts is what a start-up script's +QMNAME+, +AUTOCL+ and +CONNAME+ stand for.
type inserts struct{ manager, cluster, conname string }

// standIns are as short as can be, so that a check refuses no name for a length that it may not have.
var standIns = inserts{manager: "Q", cluster: "C", conname: "H"}

// serviceKeywords keep their +QMNAME+, which a service fills in when it runs.
var serviceKeywords = []object.Keyword{object.StartCommand, object.StartArguments, object.StopCommand, object.StopArguments, object.StandardOutput, object.StandardError}

// expand replaces inserts in the values of a command, quoted or not, and keeps the case of what it puts in.
// It changes neither the number nor the order of the parameters.
func (i inserts) expand(text string) string {
	if !strings.Contains(text, "+") {
		return text
	}
	parameters, err := mqsc.Parse(text)
	if err != nil {
		return text
	}
	ofCluster := strings.NewReplacer(clusterInsert, i.cluster, "+CONNAME+", i.conname)
	all := strings.NewReplacer("+QMNAME+", i.manager, clusterInsert, i.cluster, "+CONNAME+", i.conname)
	for _, p := range slices.Backward(parameters) {
		written := p.String()
		for at, value := range p.Values {
			if slices.Contains(serviceKeywords, object.Keyword(p.Keyword)) {
				p.Values[at] = ofCluster.Replace(value)
			} else {
				p.Values[at] = all.Replace(value)
			}
		}
		if p.String() != written {
			text = text[:p.Start] + p.String() + text[p.End:]
		}
	}
	return text
}

// needsCluster reports whether a command has +AUTOCL+ in it.
func needsCluster(text string) bool {
	return inserts{cluster: "A"}.expand(text) != inserts{cluster: "B"}.expand(text)
}

// blameInsert explains a syntax error that an insert causes in a command of no start-up script.
func blameInsert(text string, syntax error) error {
	if expanded := standIns.expand(text); expanded != text {
		if _, err := parse(expanded); err == nil {
			return fmt.Errorf("%w; inserts are filled in only in the scripts of clusq serve --mqsc", syntax)
		}
	}
	return syntax
}

// Verify is Check for a command that may have the inserts of a start-up script.
func Verify(text string) *clusqv1.CommandResponse {
	expanded := standIns.expand(text)
	response := Check(expanded)
	if expanded == text || response.GetOutcome() != clusqv1.Outcome_OUTCOME_SYNTAX_ERROR {
		return response
	}
	// The reply must show the command as it was written.
	at, cause := refused(expanded)
	if written, err := mqsc.Parse(text); err == nil && at >= 0 {
		return SyntaxError(text[:written[at].End], cause)
	}
	return response
}

// refused returns the index of the parameter at which a command has a syntax error, or -1.
func refused(text string) (int, *mqsc.SyntaxError) {
	_, err := parse(text)
	syntax, isSyntax := errors.AsType[*mqsc.SyntaxError](err)
	if !isSyntax {
		return -1, nil
	}
	parameters, _ := mqsc.Parse(text) // If that fails there are none to point at.
	return slices.IndexFunc(parameters, func(p mqsc.Parameter) bool { return p.End == syntax.End }), syntax
}
