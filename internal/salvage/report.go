package salvage

import (
	"fmt"
	"slices"
	"strings"

	"github.com/clusq/clusq/internal/diskv1"
	"github.com/clusq/clusq/internal/plural"
	"github.com/clusq/clusq/internal/spool"
	"github.com/clusq/clusq/internal/store"
	"github.com/clusq/clusq/routing"
)

// Report says what has been kept, and what has not.
type Report struct {
	Losses []store.Loss
	Lists  []spool.Rebuilt
	// Defined has the objects whose definitions had to be made up.
	Defined []string
}

// Whole is true if nothing is missing.
func (r Report) Whole() bool {
	return len(r.Losses) == 0 && !slices.ContainsFunc(r.Lists, func(l spool.Rebuilt) bool { return l.Found != l.Recorded })
}

// Lines is the report for an administrator.
func (r Report) Lines() (lines []string) {
	for _, loss := range r.Losses {
		lines = append(lines, "Not read: "+loss.String()+contents(loss)+".")
	}
	for _, l := range r.Lists {
		switch what := describe(l.Purpose); {
		case l.Found+l.Recorded == 0:
		case l.Found == l.Recorded:
			lines = append(lines, fmt.Sprintf("Kept %s %s.", plural.Messages(l.Found), what))
		case l.Stray:
			lines = append(lines, fmt.Sprintf("Kept %s %s, since nothing says where they were.", plural.Messages(l.Found), what))
		case l.Found < l.Recorded:
			lines = append(lines, fmt.Sprintf("Kept %d of the %s %s: %d lost.", l.Found, plural.Messages(l.Recorded), what, l.Recorded-l.Found))
		default:
			lines = append(lines, fmt.Sprintf("Kept %s %s, where the last count was %d: some may have been taken already.", plural.Messages(l.Found), what, l.Recorded))
		}
	}
	if len(r.Defined) > 0 {
		lines = append(lines, "Defined with default attributes: "+strings.Join(r.Defined, ", ")+".")
	}
	return lines
}

func describe(purpose *diskv1.Purpose) string {
	if out := purpose.GetOutbound(); out != nil {
		return "on their way to " + strings.TrimSuffix(out.GetQueue()+"@"+out.GetQueueManager(), "@")
	}
	if to := purpose.GetHeldFor(); to != nil {
		return "that wait for " + routing.Name{Queue: to.GetQueue(), Manager: to.GetQueueManager()}.String()
	}
	return "on " + purpose.GetQueue()
}

var spaces = []struct {
	space store.Space
	holds string
}{
	{store.SpaceAuthority, "authority records"},
	{store.SpaceChannelRule, "channel authentication rules"},
	{store.SpaceBatch, "the batches that channels have sent"},
	{store.SpaceDefinition, "definitions"},
	{store.SpaceList, "the queues' counts"},
	{store.SpaceReceiver, "the positions of receiving channels"},
	{store.SpaceRepository, "the cluster cache"},
	{store.SpaceSender, "the positions of sending channels"},
	{store.SpaceSetting, "settings"},
	{store.SpaceIndex, "indexes, which are made anew"},
	{store.SpacePersistent, "messages"},
}

// contents says what a stretch of a table may have held, if the keys on both sides are known.
func contents(loss store.Loss) string {
	first, last := loss.Keys.First, loss.Keys.Last
	if first == nil || last == nil {
		return ""
	}
	var held []string
	for _, s := range spaces {
		if store.Space(first[0]) <= s.space && s.space <= store.Space(last[0]) {
			held = append(held, s.holds)
		}
	}
	if len(held) == 0 {
		return ""
	}
	return ", among " + strings.Join(held, "; ")
}
