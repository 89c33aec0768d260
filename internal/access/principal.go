// Package access is the one check on whoever comes to a queue manager: who they are, whether they get in, and what they may then do.
package access

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/clusq/clusq/internal/audit"
	"github.com/clusq/clusq/internal/authrec"
	"github.com/clusq/clusq/internal/reason"
	"github.com/clusq/clusq/internal/users"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

const (
	administrator       = "admin"
	administratorsGroup = "mqm"
)

// Principal is a caller that has been admitted. Nil may do nothing.
type Principal struct {
	// Actor's Channel is empty for an administrator who has named none, to whom no channel applies.
	audit.Actor
	guard *Guard
	// privileged is true if it administers whatever its name and groups.
	privileged bool
	claim      Claim
}

type principalKey struct{}

// With returns a context whose work is done as p.
func With(ctx context.Context, p *Principal) context.Context {
	return context.WithValue(ctx, principalKey{}, p)
}

// In returns nil if nobody has been admitted.
func In(ctx context.Context) *Principal {
	p, _ := ctx.Value(principalKey{}).(*Principal)
	return p
}

// Administers reports whether it may do everything.
func (p *Principal) Administers() bool {
	return p != nil && (p.privileged || p.guard.Administers(p.User))
}

// Login stands for the password that it gave.
func (p *Principal) Login() users.Login { return p.claim.Login }

// Vouched is the user's name if the queue manager has checked it, and otherwise empty.
func (p *Principal) Vouched() string {
	if !p.guard.Secure() {
		return ""
	}
	return p.User
}

// Holds is Permit with no refusal on record.
func (p *Principal) Holds(kind authrec.Kind, object string, rights authrec.Rights) bool {
	return p.Administers() || p != nil && rights&^p.guard.Held(p.User, kind, object) == 0
}

var errNobody = reason.Errorf(reason.NotAuthorized, "the call has no user")

// Permit refuses unless it has all the rights over an object. The queue manager's name does not matter.
func (p *Principal) Permit(kind authrec.Kind, object string, rights authrec.Rights) error {
	if p.Holds(kind, object, rights) {
		return nil
	} else if p == nil {
		return errNobody
	}
	cure := authrec.Record{Key: authrec.Key{Kind: kind, Profile: object, Entity: authrec.Entity{Name: p.User}}, Rights: rights &^ p.guard.Held(p.User, kind, object)}
	if kind == authrec.Manager {
		cure.Profile, object = authrec.Self, p.guard.Manager
	}
	return p.guard.refuse(p.Actor, fmt.Sprintf("user %q lacks %v authority on %s %s; an administrator can run %v on %s", p.User, cure.Rights, kind, object, cure, p.guard.Manager), "")
}

// PermitAdministration refuses all but administrators. what is the subject of the refusal.
func (p *Principal) PermitAdministration(what string) error {
	if p.Administers() {
		return nil
	} else if p == nil {
		return errNobody
	}
	return p.guard.refuse(p.Actor, fmt.Sprintf("%s is for administrators, and user %q is not one; connect as %s, or as a user in the group %s", what, p.User, administrator, administratorsGroup), "")
}

// PermitPut goes by the name that is opened, wherever that leads. If another queue manager is named, authority over that will do instead.
func (p *Principal) PermitPut(queue, manager string) error {
	if p != nil && manager != "" && manager != p.guard.Manager && p.Holds(authrec.RemoteManager, manager, authrec.Put) {
		return nil
	}
	return p.Permit(authrec.Queue, queue, authrec.Put)
}

// PermitReports keeps reports, which can carry the whole body, from being a way to put without authority.
func (p *Principal) PermitReports(m *clusqv1.Message) error {
	asked := m.GetReports()
	if m.GetReplyToQueue() == "" || cmp.Or(asked.GetArrival(), asked.GetDelivery(), asked.GetExpiry(), asked.GetException()) == 0 {
		return nil
	}
	return p.PermitPut(m.GetReplyToQueue(), m.GetReplyToQueueManager())
}

// Record puts a change in the audit log. failure is nil if it was made.
func (p *Principal) Record(what string, failure error) {
	text := ""
	if failure != nil {
		text = failure.Error()
	}
	p.guard.Audit.Change(p.Actor, what, text)
}

// Administers reports whether a user does.
func (g *Guard) Administers(user string) bool {
	return user == administrator || slices.Contains(g.Groups(user), administratorsGroup)
}

// EntityAdministers is Administers, for a user or a group.
func (g *Guard) EntityAdministers(e authrec.Entity) bool {
	return e.Group && e.Name == administratorsGroup || !e.Group && g.Administers(e.Name)
}

// Groups returns those of a user, which the caller must not change.
func (g *Guard) Groups(user string) []string {
	if g.Users == nil {
		return nil
	}
	return g.Users.Groups(user)
}

// Entities returns a user and its groups.
func (g *Guard) Entities(user string) []authrec.Entity {
	entities := []authrec.Entity{{Name: user}}
	for _, group := range g.Groups(user) {
		entities = append(entities, authrec.Entity{Name: group, Group: true})
	}
	return entities
}

// Held returns what the records give a user over an object.
func (g *Guard) Held(user string, kind authrec.Kind, object string) (held authrec.Rights) {
	if kind == authrec.Manager {
		object = authrec.Self
	}
	if owner, temporary := g.owners.Load(object); temporary && kind == authrec.Queue && owner == user {
		return ownersRights
	}
	g.Policy.Read(func(t *authrec.Table) { held = t.Held(g.Entities(user), kind, object) })
	return held
}
