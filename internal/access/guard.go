package access

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/clusq/clusq/internal/audit"
	"github.com/clusq/clusq/internal/catalog"
	"github.com/clusq/clusq/internal/object"
	"github.com/clusq/clusq/internal/pki"
	"github.com/clusq/clusq/internal/policy"
	"github.com/clusq/clusq/internal/reason"
	"github.com/clusq/clusq/internal/users"
)

// Clusters is what the clusters' charters say of other queue managers.
type Clusters interface {
	CheckSender(cluster, manager, qmid string) error
	CheckGateway(ctx context.Context, manager string) error
	CheckTunnel(endpoint, manager string) error
}

// Guard is safe for concurrent use once its fields are set.
type Guard struct {
	Manager string
	Catalog *catalog.Catalog
	Policy  *policy.Policy
	Audit   *audit.Log
	// Keys and Users are nil without --certs. Nobody can then prove anything, and whoever is admitted administers.
	Keys     *pki.Keys
	Users    *users.Roll
	Clusters Clusters
	// Stopped reports whether an administrator has stopped a channel.
	Stopped func(channel string) bool

	owners sync.Map // The users who have made temporary queues, by queue.
}

// Secure reports whether callers have to prove who they are.
func (g *Guard) Secure() bool { return g.Keys != nil }

// Itself is the queue manager, as it applies its start-up scripts.
func (g *Guard) Itself() *Principal {
	return &Principal{Actor: audit.Actor{Manager: g.Manager}, guard: g, privileged: true}
}

// certificateOptional reports whether any channel takes a client with no certificate.
func (g *Guard) certificateOptional() bool {
	return slices.ContainsFunc(g.Catalog.Match(object.Channels, "*"), func(d *object.Definition) bool {
		return d.Type == object.ServerConnection && d.Text(object.ClientCertificate) == "OPTIONAL"
	})
}

// Refresh reads the certificates and the users again.
func (g *Guard) Refresh() error {
	if !g.Secure() {
		return nil
	}
	return errors.Join(g.Keys.Reload(), g.Users.Reload())
}

// Problems says what an administrator must mend.
func (g *Guard) Problems() []string {
	if !g.Secure() {
		return g.Audit.Problems()
	}
	return slices.Concat(g.Keys.Problems(), g.Users.Problems(), g.Audit.Problems())
}

// refuse records the cause. The caller is told that too, unless told has other words.
func (g *Guard) refuse(who audit.Actor, cause, told string) error {
	g.Audit.Refusal(audit.Refused, who, cause)
	return reason.Errorf(reason.NotAuthorized, "%s", cmp.Or(told, cause))
}

// RefuseAddress records a refusal of somebody of whom nothing more is known.
func (g *Guard) RefuseAddress(address string, cause error) {
	g.Audit.Refusal(audit.Refused, audit.Actor{Address: address}, cause.Error())
}

// Unproven is the refusal of a caller who has not shown who it is.
type Unproven struct{ error }

func (u Unproven) Unwrap() error { return u.error }

func (g *Guard) unproven(who audit.Actor, format string, args ...any) error {
	return Unproven{g.refuse(who, fmt.Sprintf(format, args...), "")}
}

func actorOf(address string, holder *pki.Holder) audit.Actor {
	who := audit.Actor{Address: address, Certificate: holder.Serial()}
	if holder != nil && holder.Manager {
		who.Manager = holder.Name
	} else if holder != nil {
		who.User = holder.Name
	}
	return who
}
