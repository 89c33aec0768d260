package doctor

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/clusq/clusq/internal/name"
	"github.com/clusq/clusq/internal/object"
	"github.com/clusq/clusq/internal/reason"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
	"github.com/clusq/clusq/repository"
	"github.com/clusq/clusq/routing"
)

const (
	// lookupLimit is for all the aliases of one queue manager together, and is below a survey's patience.
	lookupLimit = 2 * time.Second
	maxLookups  = 32
	// anyQueue stands for a message's queue where only its queue manager is resolved. No queue can have this name.
	anyQueue = "*"
)

// lead is where an alias or a remote definition goes.
type lead struct {
	// nowhere says why a put would fail.
	nowhere string
	// remote is set if only another member can tell.
	remote *clusqv1.RemoteDefinition
	// unknown is true if the repositories have not answered.
	unknown bool
}

func (p *Patient) aliases(ctx context.Context) (found []*clusqv1.Finding, remote []*clusqv1.RemoteDefinition) {
	ctx, cancel := context.WithTimeout(ctx, lookupLimit)
	defer cancel()
	definitions := slices.DeleteFunc(p.Catalog.Match(object.Queues, "*"), func(d *object.Definition) bool {
		return d.Type != object.AliasQueue && d.Type != object.RemoteQueue || d.IsTemplate()
	})
	leads := make([]lead, len(definitions))
	var following errgroup.Group
	following.SetLimit(maxLookups)
	for i, d := range definitions {
		following.Go(func() error {
			leads[i] = p.follow(ctx, d)
			return nil
		})
	}
	_ = following.Wait() // None fails.
	var unknown []string
	for i, l := range leads {
		switch d := definitions[i]; {
		case l.unknown:
			unknown = append(unknown, d.Name)
		case l.remote != nil:
			remote = append(remote, l.remote)
		case l.nowhere != "":
			found = append(found, p.here().dangling(d.Type.Keyword, d.Name, l.nowhere))
		}
	}
	if len(unknown) > 0 {
		found = append(found, p.here().finding(warning, notExamined, fmt.Sprintf("no full repository has told %s in time whether these lead anywhere: %s", p.Name, abridged(unknown)),
			p.here().clusq("see whether it reaches one", "status")))
	}
	return found, remote
}

func (p place) dangling(queueType, alias, why string) *clusqv1.Finding {
	cause, _, _ := strings.Cut(why, "; ")
	return p.finding(warning, danglingAlias, fmt.Sprintf("%s(%s) at %s leads nowhere: %s", queueType, alias, p.name, cause),
		p.mqsc("define what it names, or ALTER it; this shows where it points", "DISPLAY %s(%s)", queueType, name.Quote(alias)),
		p.mqsc("or, if nothing uses it", "DELETE %s(%s)", queueType, name.Quote(alias)))
}

func (p *Patient) follow(ctx context.Context, d *object.Definition) lead {
	to := routing.Name{Queue: d.Name}
	if d.IsManagerAlias() {
		if target := d.Text(object.RemoteManager); target == "" || target == p.Name {
			return lead{} // The queue's name alone counts.
		}
		to = routing.Name{Queue: anyQueue, Manager: d.Name}
	}
	path, err := p.Dispatcher.Path(to)
	switch {
	case path.To == routing.Name{Queue: anyQueue}:
		return lead{}
	case err != nil:
		return lead{nowhere: reason.Failure(err).GetCause()}
	case path.End == routing.AtClusterQueue:
		found, err := p.Directory.FindQueue(ctx, path.To.Queue)
		return absent(found, err, fmt.Sprintf("there is no queue %s here or in a cluster", path.To.Queue))
	case path.End != routing.AtClusterManager:
		return lead{}
	}
	found, err := p.Directory.FindManager(ctx, path.To.Manager)
	switch {
	case len(found.Records) > 0 && !d.IsManagerAlias():
		return lead{remote: &clusqv1.RemoteDefinition{Name: d.Name, Type: d.Type.Keyword, Queue: path.To.Queue, Qmid: found.Records[0].Member.GetQmid()}}
	case len(found.Records) > 0 || p.Catalog.Manager().Text(object.DefaultTransmission) != "":
		return lead{}
	case err == nil:
		found, err = p.Directory.FindQueue(ctx, path.To.Manager) // It may be an alias that a cluster shares.
	}
	return absent(found, err, fmt.Sprintf("there is no queue manager %s in a cluster, and no transmission queue or alias of that name", path.To.Manager))
}

func absent(found repository.Found, err error, why string) lead {
	if err != nil || len(found.Records) > 0 {
		return lead{unknown: err != nil}
	}
	return lead{nowhere: why}
}
