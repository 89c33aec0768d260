package command

import (
	"context"
	"slices"

	"github.com/clusq/clusq/internal/mqsc"
	"github.com/clusq/clusq/internal/object"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

// RunAll is Run for several commands, which share their syncs and one wait for the clusters.
// The notices of that wait are in the last response. It stops when ctx ends, or answer fails.
func (p *Processor) RunAll(ctx context.Context, texts []string, answer func(index int, response *clusqv1.CommandResponse) error) error {
	if len(texts) == 1 {
		return answer(0, p.Run(ctx, texts[0]))
	}
	const maxHeld = 256
	defer p.Catalog.Flush()
	var held []*clusqv1.CommandResponse // Answers that may not be given before a flush.
	before := p.Directory.Mark()
	for i, text := range texts {
		if err := ctx.Err(); err != nil {
			return err
		}
		response, last := p.run(ctx, text, false), i == len(texts)-1
		if held = append(held, response); !last && len(held) < maxHeld && EditsQueue(text) {
			continue
		}
		p.Catalog.Flush()
		if last {
			out := output{replies: response.GetReplies()}
			out.clusterNotices(p.Directory.Settle(ctx, before))
			response.Replies = out.replies
		}
		for at, response := range held {
			if err := answer(i+1-len(held)+at, response); err != nil {
				return err
			}
		}
		held = nil
	}
	return nil
}

// EditsQueue reports whether a command defines, alters or deletes a queue. One such command never needs the clusters to have committed another.
func EditsQueue(text string) bool {
	parameters, _ := mqsc.Parse(text) // Then it edits nothing.
	if len(parameters) < 2 || !slices.Contains([]string{"DEFINE", "ALTER", "DELETE"}, canonical(parameters[0].Keyword)) {
		return false
	}
	t := object.TypeNamed(canonical(parameters[1].Keyword))
	return t != nil && t.Family == object.Queues
}
