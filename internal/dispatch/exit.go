package dispatch

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/clusq/clusq/internal/exit"
	"github.com/clusq/clusq/internal/object"
	"github.com/clusq/clusq/internal/reason"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
	"github.com/clusq/clusq/routing"
)

type compiledExit struct {
	expression string
	call       routing.Exit
}

// workloadExit is an exit with its settings.
type workloadExit struct {
	call      routing.Exit
	data      string
	bodyBytes int
}

func (d *Dispatcher) exitOf(manager *object.Definition) *workloadExit {
	call := d.config.Exit
	if expression := manager.Text(object.WorkloadExit); expression != "" {
		compiled := d.compiled.Load()
		if compiled == nil || compiled.expression != expression {
			call, err := exit.Compile(expression)
			if exit.IsProgram(expression) {
				call = d.config.Exit
			} else if err != nil {
				call = func(routing.ExitCall) (*clusqv1.Candidate, error) { return nil, err }
			}
			compiled = &compiledExit{expression, call}
			d.compiled.Store(compiled)
		}
		call = compiled.call
	}
	if call == nil {
		return nil
	}
	return &workloadExit{call, manager.Text(object.WorkloadData), manager.Int(object.WorkloadLength)}
}

// consult returns the index of the candidate that the exit chooses, or -1 if it accepts the algorithm's.
func (e *workloadExit) consult(p *plan, candidates []*clusqv1.Candidate, chosen int, m *clusqv1.Message) (int, error) {
	call := routing.ExitCall{Name: p.path.To, Data: e.data, Candidates: candidates}
	if candidates[chosen].GetRemovedBy() == "" {
		call.Chosen = candidates[chosen]
	}
	if m != nil {
		body := m.GetBody()
		m.Body = body[:min(len(body), e.bodyBytes)]
		call.Message, m.Body = proto.CloneOf(m), body
		applyDefaults(call.Message, cmp.Or(p.first, p.queueAt(p.routes[chosen])), false)
	}
	answer, err := e.run(call)
	unknown, misnamed := errors.AsType[exit.NoCandidateError](err)
	switch {
	case errors.Is(err, routing.ErrRefused):
		return 0, reason.Errorf(reason.StoppedByExit, "no message goes to %v: %v", p.path.To, err)
	case misnamed:
		return 0, reason.Errorf(reason.ExitFailed, "the workload exit has chosen %.48q, which is no candidate for %v; clusq explain lists those that are", unknown.Name, p.path.To)
	case err != nil:
		return 0, reason.Errorf(reason.ExitFailed, "the workload exit has failed for %v: %.300q; mend it with ALTER QMGR CLWLEXIT", p.path.To, err.Error())
	case answer == nil:
		return -1, nil
	}
	at := slices.Index(candidates, answer)
	if at < 0 {
		return 0, reason.Errorf(reason.ExitFailed, "the workload exit has returned a candidate that it was not given for %v; it must return one of ExitCall.Candidates, or nil", p.path.To)
	}
	return at, nil
}

func (e *workloadExit) run(call routing.ExitCall) (answer *clusqv1.Candidate, err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("it has panicked: %v", cause)
		}
	}()
	return e.call(call)
}
