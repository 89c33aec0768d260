package node

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"path/filepath"
	"sync"

	"github.com/clusq/clusq/internal/access"
	"github.com/clusq/clusq/internal/audit"
	"github.com/clusq/clusq/internal/pki"
	"github.com/clusq/clusq/internal/users"
)

// loadCredentials comes before anything is made or bound, so that a mistake in the files leaves nothing behind.
func loadCredentials(c *Config) (guard *access.Guard, err error) {
	guard = &access.Guard{Manager: c.Name}
	if c.Certs == "" {
		return guard, nil
	}
	if guard.Keys, err = pki.Load(c.Certs, c.Name, c.Log); err != nil {
		return nil, fmt.Errorf("--certs: %w", err)
	}
	if _, err := os.Stat(c.Users); err != nil && c.Users != "" {
		return nil, fmt.Errorf("--users: %w; make the file with clusq user add", err)
	}
	if guard.Users, err = users.Open(cmp.Or(c.Users, filepath.Join(c.Certs, users.FileName)), c.Log); err != nil {
		return nil, fmt.Errorf("--users: %w", err)
	}
	return guard, nil
}

func (p *parts) openGuard(context.Context) (err error) {
	g := p.guard
	if g.Audit, err = audit.Open(p.config.Data, p.config.Log); err != nil {
		return fmt.Errorf("cannot open the audit log: %w", err)
	}
	p.node.undo = append(p.node.undo, g.Audit.Close)
	g.Catalog, g.Policy = p.catalog, p.policy
	p.catalog.Certified = g.Secure()
	p.seams.dialer.Keys = g.TLS()
	p.catalog.Observe(g.Observe)
	return nil
}

// trustDirectory comes before the first connection is made or taken.
func (p *parts) trustDirectory() {
	p.guard.Clusters = p.directory
	if !p.guard.Secure() {
		return
	}
	p.guard.Keys.Revoked = p.directory.Revoked
	ctx, stop := context.WithCancel(context.Background())
	var watching sync.WaitGroup
	watching.Go(func() { p.guard.Keys.Run(ctx) })
	p.node.onClose(watching.Wait)
	p.node.onClose(stop)
}
