package client

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"google.golang.org/protobuf/proto"

	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

// maxBonds is how many groups' bindings a handle takes to its next session, as many as the queue manager keeps.
const maxBonds = 4096

// sessionState is what the answers so far say that the session holds, and so what the next one must be given.
type sessionState struct {
	handles map[uint64]*openHandle
	// units has those that hold something: false while their session lasts, and true once it has ended.
	units map[uint64]bool
	// farewell is true if the queue manager has ended the session, and said that nothing unanswered was done.
	farewell bool
}

type openHandle struct {
	reopen *clusqv1.Open
	// failure is what its calls get: its puts after one has failed, or all once it is lost.
	failure error
	lost    bool
}

func newSessionState() sessionState {
	return sessionState{handles: map[uint64]*openHandle{}, units: map[uint64]bool{}}
}

func unitOf(call *clusqv1.Call) uint64 {
	return cmp.Or(call.GetPut().GetUnit(), call.GetGet().GetUnit(), call.GetCommit().GetUnit(), call.GetBackout().GetUnit())
}

func handleOf(call *clusqv1.Call) uint64 {
	return cmp.Or(call.GetPut().GetHandle(), call.GetGet().GetHandle(), call.GetClose().GetHandle(), call.GetInquire().GetHandle(), call.GetSet().GetHandle())
}

func (s *sessionState) learn(call *clusqv1.Call, answer *clusqv1.Answer, err error) {
	switch unit := unitOf(call); {
	case call.GetCommit() != nil || call.GetBackout() != nil:
		delete(s.units, unit)
	case unit != 0 && err == nil:
		s.units[unit] = false
	}
	h := s.handles[handleOf(call)]
	switch {
	case call.GetOpen() != nil && err == nil:
		s.handles[call.GetOpen().GetHandle()] = &openHandle{reopen: reopening(call.GetOpen(), answer.GetOpened())}
	case h == nil:
	case call.GetClose() != nil:
		delete(s.handles, handleOf(call))
	case call.GetPut() != nil && err != nil && h.reopen.GetStopOnFailure() && h.failure == nil:
		h.failure = errorf(knownReason(err), "an earlier put on this handle failed: %s", causeOf(err))
	case answer.GetStored().GetBond() != nil:
		h.reopen.Bonds = append(h.reopen.Bonds, answer.GetStored().GetBond())
		h.reopen.Bonds = h.reopen.Bonds[max(0, len(h.reopen.Bonds)-maxBonds):]
	}
}

// knownReason is for a call that was refused because of another, and so certainly did not happen.
func knownReason(err error) clusqv1.Reason {
	if reasonOf(err) == ErrOutcomeUnknown {
		return clusqv1.Reason_REASON_CONNECTION_BROKEN
	}
	return clusqv1.Reason(reasonOf(err))
}

// reopening makes a temporary queue anew under its name, and opens any other as it is.
func reopening(open *clusqv1.Open, opened *clusqv1.Opened) *clusqv1.Open {
	again := proto.CloneOf(open)
	if opened.GetTemporary() {
		again.DynamicName = opened.GetQueue()
	} else {
		again.Queue = opened.GetQueue()
	}
	if opened.GetBond() != nil {
		again.Bonds = []*clusqv1.Bond{opened.GetBond()}
	}
	return again
}

// decide gives the outcome of a call that must not be sent.
func (s *sessionState) decide(call *clusqv1.Call) (decided bool, err error) {
	if s.units[unitOf(call)] {
		if call.GetBackout() == nil {
			err = errorf(clusqv1.Reason_REASON_BACKED_OUT, "the connection broke during the unit of work, which was backed out; end it, and do the work again")
		}
		return true, err
	}
	switch h := s.handles[handleOf(call)]; {
	case h == nil || h.failure == nil:
	case h.lost && call.GetClose().GetDelete() && reasonOf(h.failure) != ErrUnknownQueue:
		return true, h.failure // The queue may still be there.
	case call.GetClose() != nil:
		return h.lost, nil
	case h.lost || call.GetPut() != nil:
		return true, h.failure
	}
	return false, nil
}

func (p *pipeline) inDoubt() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return !p.farewell && slices.ContainsFunc(p.durable, func(f *future) bool { return f.inDoubt })
}

func (p *pipeline) nothingElseHappened() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.farewell = true
}

// abandon fails the calls whose outcome nobody can tell.
func (p *pipeline) abandon(cause error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, f := range p.durable {
		if f.inDoubt && !p.farewell {
			p.finish(f, nil, unknownOutcome(cause))
		}
	}
}

func (p *pipeline) reopenings() (opens []*clusqv1.Open) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, number := range slices.Sorted(maps.Keys(p.handles)) {
		if h := p.handles[number]; !h.lost {
			opens = append(opens, proto.CloneOf(h.reopen))
		}
	}
	return opens
}

func (p *pipeline) reopened(number uint64, err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if h := p.handles[number]; h != nil && err != nil {
		h.lost, h.failure = true, errorf(clusqv1.Reason(reasonOf(err)), "the queue could not be opened again after the connection broke: %s", causeOf(err))
	}
}

// restart sends again, in order, all that has no answer.
func (p *pipeline) restart() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for unit := range p.units {
		p.units[unit] = true
	}
	p.unsent, p.farewell = nil, false
	for _, id := range slices.Sorted(maps.Keys(p.unanswered)) {
		f := p.unanswered[id]
		f.inDoubt = false
		if f.call.GetGet() != nil {
			f.call.GetGet().WaitMillis = time.Until(f.deadline).Milliseconds()
		}
		p.queue(f)
	}
}
