package command

import (
	"cmp"
	"slices"
	"strings"

	"github.com/clusq/clusq/internal/access"
	"github.com/clusq/clusq/internal/authrec"
	"github.com/clusq/clusq/internal/mqsc"
	"github.com/clusq/clusq/internal/name"
	"github.com/clusq/clusq/internal/object"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

// kinds has the OBJTYPE whose records cover each subject. A command on any other is for administrators.
var kinds = func() map[string]authrec.Kind {
	all := map[string]authrec.Kind{}
	for kind, subjects := range map[authrec.Kind]string{
		authrec.Manager: "QMGR QMSTATUS CLUSQMGR CONN APSTATUS PUBSUB AUTHREC CHLAUTH CLUSAUTH ENTAUTH AUTHSERV POLICY SUB SBSTATUS TPSTATUS TCLUSTER",
		authrec.Queue:   "QUEUE QLOCAL QMODEL QALIAS QREMOTE QCLUSTER QSTATUS",
		authrec.Channel: "CHANNEL CHSTATUS",
		"LISTENER":      "LISTENER LSSTATUS", "SERVICE": "SERVICE SVSTATUS",
		"NAMELIST": "NAMELIST", "PROCESS": "PROCESS", "AUTHINFO": "AUTHINFO", "TOPIC": "TOPIC", "COMMINFO": "COMMINFO",
	} {
		for subject := range strings.FieldsSeq(subjects) {
			all[subject] = kind
		}
	}
	return all
}()

var verbRights = map[string]authrec.Rights{
	"DEFINE": authrec.Create, "ALTER": authrec.Change, "DELETE": authrec.Delete, "CLEAR": authrec.Clear, "DISPLAY": authrec.Display,
	"START": authrec.Control, "STOP": authrec.Control, "PING": authrec.Control, "RESET": authrec.ControlExtended, "RESOLVE": authrec.ControlExtended,
}

// demand is the authority that a command needs. With no rights, it is for administrators.
type demand struct {
	kind   authrec.Kind
	object string
	rights authrec.Rights
	// like is the object that a definition copies, and so shows.
	like    string
	changes bool
}

// demandOf takes a command's parameters after its subject.
func demandOf(verb string, subject mqsc.Parameter, parameters []mqsc.Parameter) demand {
	d := demand{kind: kinds[subject.Keyword], object: strings.TrimRight(strings.Join(subject.Values, ""), " "), changes: verb != "DISPLAY" && verb != "PING"}
	switch {
	case d.kind != authrec.Manager:
		d.rights = verbRights[verb] & d.kind.All()
	case !d.changes:
		d.rights = authrec.Display
	case verb == "ALTER" && subject.Keyword == "QMGR":
		d.rights = authrec.Change
	}
	for _, p := range parameters {
		switch value := strings.TrimRight(strings.Join(p.Values, ""), " "); {
		case p.Keyword == "REPLACE" && d.rights != 0:
			d.rights |= authrec.Change
		case p.Keyword == "LIKE":
			d.like = value
		case p.Keyword == "CHLTYPE" && strings.EqualFold(value, "CLNTCONN") && d.changes, p.Keyword == "CHLTABLE" && strings.EqualFold(value, "CLNTTBL"):
			d.kind = "CLNTCONN"
		}
	}
	return d
}

// byRow is true of a DISPLAY that shows only those of its objects that the user may see.
func (d demand) byRow() bool {
	return d.rights == authrec.Display && d.kind != authrec.Manager && name.Pattern(d.object).Generic()
}

func (d demand) permit(user *access.Principal, title string) error {
	switch {
	case d.rights == 0 || d.kind != authrec.Manager && d.object == "":
		return user.PermitAdministration(title)
	case d.byRow():
		return nil
	case d.like != "":
		if err := user.Permit(d.kind, d.like, authrec.Display); err != nil {
			return err
		}
	}
	return user.Permit(d.kind, d.object, d.rights)
}

// sift drops the rows that the user may not see, and refuses if that is all of them.
func (d demand) sift(user *access.Principal, out *output) error {
	if !d.byRow() || user.Administers() || len(out.replies) == 0 {
		return nil
	}
	out.replies = slices.DeleteFunc(out.replies, func(reply *clusqv1.Reply) bool { return !Shows(user, d.kind, reply.GetAttributes()) })
	if len(out.replies) == 0 {
		profile := d.object
		if profile == "*" || strings.HasSuffix(profile, ".*") {
			profile += "*"
		}
		return cmp.Or(user.Permit(d.kind, profile, authrec.Display), user.PermitAdministration("what this would show"))
	}
	return nil
}

// Shows reports whether a user may see a row, which starts with the name of an object of that kind.
func Shows(user *access.Principal, kind authrec.Kind, row []object.Value) bool {
	return len(row) > 0 && user.Holds(kind, row[0].GetText(), authrec.Display)
}
