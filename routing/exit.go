package routing

import (
	"errors"

	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

// Exit has the last word on a choice. It returns one of the call's Candidates, not a copy,
// or nil to accept the algorithm's. An error that wraps ErrRefused refuses the call with
// reason 2188. Any other error, or any other candidate, fails it with 2266.
type Exit func(ExitCall) (*clusqv1.Candidate, error)

// ErrRefused is how an Exit refuses an open or a put.
var ErrRefused = errors.New("the workload exit refuses it")

// ExitCall is what an Exit sees. It must change none of it.
type ExitCall struct {
	// Name is the queue, and the queue manager if one is named, after any aliases.
	Name Name
	// Data is CLWLDATA.
	Data string
	// Message has the first CLWLLEN bytes of the body, and the defaults that it would get at Chosen. It is nil at an open.
	Message *clusqv1.Message
	// Candidates includes those that the algorithm has removed.
	Candidates []*clusqv1.Candidate
	// Chosen is the algorithm's choice; nil if every instance is put-disabled.
	Chosen *clusqv1.Candidate
}
