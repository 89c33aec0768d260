package full

import (
	"context"
	"maps"
	"slices"

	peerv1 "github.com/clusq/clusq/proto/clusq/peer/v1"
)

// machine is the repository as its group sees it.
type machine struct{ *Repository }

func (m machine) Apply(command *peerv1.Command) *peerv1.Verdict {
	m.mu.Lock()
	defer m.mu.Unlock()
	verdict, touches := m.layers.Commit(command)
	m.spread(touches)
	m.spreadCharter()
	return verdict
}

func (m machine) Offer(change *peerv1.Change) *peerv1.Verdict {
	m.mu.Lock()
	defer m.mu.Unlock()
	verdict, touches := m.layers.Offer(change)
	m.spread(touches)
	return verdict
}

func (m machine) Vet(ctx context.Context, change *peerv1.Change) *peerv1.Verdict {
	return m.refuseCopy(ctx, change.GetMember())
}

func (m machine) Replace(contents *peerv1.Contents) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.spread(m.layers.Replace(contents))
	m.spreadCharter()
}

func (m machine) Committed() *peerv1.Contents {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.layers.Committed.Contents()
}

func (m machine) Served() *peerv1.Contents {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.layers.Contents()
}

func (m machine) Claim(qmid string) (serverID string, known bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	member := m.layers.Committed.Member(qmid)
	return member.GetServerId(), member != nil || m.layers.Committed.Removal(qmid).GetRemoved()
}

func (m machine) Repositories() []*peerv1.Member {
	m.mu.Lock()
	defer m.mu.Unlock()
	return slices.Collect(m.layers.Served.Repositories())
}

func (m machine) Hints() []string {
	m.mu.Lock()
	defer m.mu.Unlock()
	return slices.Collect(maps.Keys(m.hints))
}
