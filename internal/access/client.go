package access

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"time"

	"github.com/clusq/clusq/internal/audit"
	"github.com/clusq/clusq/internal/authrec"
	"github.com/clusq/clusq/internal/object"
	"github.com/clusq/clusq/internal/pki"
	"github.com/clusq/clusq/internal/reason"
	"github.com/clusq/clusq/internal/users"
)

// Claim is what a client presents.
type Claim struct {
	Address string
	Holder  *pki.Holder
	// Channel is empty for the default.
	Channel string
	// User is empty if no password is given. Login may stand for a password that was checked earlier.
	User, Password string
	Login          users.Login
	// Web is true over HTTP, where a password is enough whatever SSLCAUTH says.
	Web bool
}

// passwordPolicy is CONNAUTH's object, or what stands for it.
type passwordPolicy struct {
	check string
	adopt bool
	delay time.Duration
}

func (g *Guard) passwordPolicy() passwordPolicy {
	named := g.Catalog.Manager().Text(object.Authentication)
	switch d := g.Catalog.Get(object.AuthInfos, named); {
	case named == "":
		return passwordPolicy{"NONE", true, time.Second}
	case d == nil || d.Type.Attribute(object.CheckClient) == nil: // A mistake must not open the door.
		return passwordPolicy{"REQUIRED", true, time.Second}
	default:
		return passwordPolicy{d.Text(object.CheckClient), d.On(object.AdoptUser), time.Duration(d.Int(object.FailureDelay)) * time.Second}
	}
}

// Admit decides who a client is, and whether it gets in.
func (g *Guard) Admit(ctx context.Context, claim Claim) (*Principal, error) {
	p := &Principal{Actor: actorOf(claim.Address, claim.Holder), guard: g, claim: claim}
	if !g.Secure() {
		return g.admitUnproven(ctx, p)
	}
	g.Users.Follow()
	passwords := g.passwordPolicy()
	if passwords.check == "NONE" && claim.Holder != nil && !claim.Web {
		passwords.adopt = false
	}
	adopted := claim.User != "" && (passwords.adopt || claim.Holder == nil)
	if adopted {
		p.User = fmt.Sprintf("%.256s", claim.User)
	}
	err := g.checkCertificate(p)
	// An administrator who names no channel is under no channel's rules, so that no script can lock one out.
	if exempt := claim.Channel == "" && (claim.Holder != nil || claim.Web) && g.Administers(p.User); err == nil && !exempt {
		passwords.check, err = g.applyChannel(ctx, p, adopted && passwords.adopt, passwords.check)
	}
	if err == nil && claim.User != "" && (passwords.check != "NONE" || adopted) {
		err = g.checkPassword(ctx, p, passwords.delay)
	}
	p.claim.Password = ""
	if err == nil {
		err = p.Permit(authrec.Manager, "", authrec.Connect)
	}
	if err != nil {
		return nil, err
	}
	return p, nil
}

// Recheck fails if the client would not be admitted now, or would be somebody else.
func (p *Principal) Recheck(ctx context.Context) error {
	now, err := p.guard.Admit(ctx, p.claim)
	if err == nil && now.User != p.User {
		err = reason.Errorf(reason.NotAuthorized, "the connection would now run as user %q; connect again", now.User)
	}
	return err
}

// admitUnproven lets the rules block a client that names a channel, but takes no authority from one that passes.
func (g *Guard) admitUnproven(ctx context.Context, p *Principal) (*Principal, error) {
	p.User, p.claim.Password, p.claim.Login = cmp.Or(fmt.Sprintf("%.256s", p.claim.User), administrator), "", users.Login{User: p.claim.User}
	if p.claim.Channel != "" {
		if _, err := g.applyChannel(ctx, p, false, ""); err != nil {
			return nil, err
		}
	}
	p.privileged = true
	return p, nil
}

func (g *Guard) checkCertificate(p *Principal) error {
	switch holder := p.claim.Holder; {
	case holder == nil && p.claim.User == "":
		return g.unproven(p.Actor, "the caller has neither a client certificate nor a password; give one of them")
	case holder == nil:
		return nil
	case holder.Manager:
		return g.refuse(p.Actor, fmt.Sprintf("the certificate of %v is not a user's, since it names a host and may serve TLS; make one with clusq cert client", holder), "")
	}
	if err := g.Keys.Check(p.claim.Holder); err != nil {
		return g.refuse(p.Actor, err.Error(), "")
	}
	return nil
}

// applyChannel settles the user: a rule's MCAUSER, else the adopted one, else the channel's MCAUSER, else the certificate's.
// It takes CONNAUTH's CHCKCLNT, and returns that as a rule may have tightened it.
func (g *Guard) applyChannel(ctx context.Context, p *Principal, adopted bool, check string) (string, error) {
	p.Channel = fmt.Sprintf("%.48s", cmp.Or(p.claim.Channel, object.ServerConnection.Template))
	d, holder := g.Catalog.Get(object.Channels, p.Channel), p.claim.Holder
	switch {
	case d == nil || d.Type != object.ServerConnection:
		return "", reason.Errorf(reason.UnknownChannel, "%s has no SVRCONN channel %.20s; define it, or connect without one", g.Manager, p.Channel)
	case g.Stopped(d.Name):
		return "", reason.Errorf(reason.ChannelNotAvailable, "channel %s is stopped; run START CHANNEL", d.Name)
	case g.Secure() && holder == nil && !p.claim.Web && d.Text(object.ClientCertificate) != "OPTIONAL":
		return "", g.unproven(p.Actor, "channel %s has SSLCAUTH(REQUIRED), and the client has no certificate; give it one, or use a channel with SSLCAUTH(OPTIONAL)", d.Name)
	}
	if err := cmp.Or(g.Catalog.CheckChannel(d), g.checkPeerName(p.Actor, holder, d)); err != nil {
		return "", err
	}
	user, configured := p.User, !adopted && d.Text(object.AgentUser) != ""
	if configured {
		user = d.Text(object.AgentUser)
	}
	ruling := g.Judge(g.callerOf(ctx, p.Actor, holder), user, configured)
	if err := g.enforce(p.Actor, ruling); err != nil {
		return "", err
	}
	demander := "CONNAUTH"
	if rule := ruling.Rule; rule != nil && (rule.CheckClient == "REQUIRED" || rule.CheckClient == "REQDADM" && check != "REQUIRED") {
		check, demander = rule.CheckClient, rule.String()
	}
	if g.Secure() && p.claim.User == "" && (check == "REQUIRED" || check == "REQDADM" && ruling.Administers) {
		told := fmt.Sprintf("channel %s needs a user and a password, by CHCKCLNT(%s)", d.Name, check)
		return "", Unproven{g.refuse(p.Actor, told+" of "+demander, told+"; give them")}
	}
	p.User, p.privileged = ruling.User, ruling.Administers && !g.Administers(ruling.User)
	return check, nil
}

func (g *Guard) checkPassword(ctx context.Context, p *Principal, delay time.Duration) (err error) {
	claim := &p.claim
	who := audit.Actor{Address: p.Address, Channel: p.Channel, Certificate: p.Certificate}
	if g.Users.Has(claim.User) { // Any other name may be a password that was typed in the wrong place.
		who.User = claim.User
	}
	if claim.Login.User != "" {
		if !g.Users.Holds(claim.Login) {
			return g.unproven(who, "the user has been removed, or has another password, since the login; log in again")
		}
		return nil
	}
	host, _, _ := net.SplitHostPort(claim.Address)
	if claim.Login, err = g.Users.LogIn(ctx, host, claim.User, claim.Password, delay); errors.Is(err, users.ErrWrong) {
		cause := "the login names no user of the file"
		if who.User != "" {
			cause = fmt.Sprintf("the password of user %q is wrong", who.User)
		}
		return Unproven{g.refuse(who, cause, err.Error()+"; give others")}
	}
	return err
}
