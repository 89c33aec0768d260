package catalog

import (
	"cmp"
	"slices"

	"github.com/clusq/clusq/internal/name"
	"github.com/clusq/clusq/internal/object"
	"github.com/clusq/clusq/internal/reason"
)

// A definition can ask for protection that clusq cannot give. What it guards then refuses to run, by the checks here.

// CheckChannel fails if the channel d may not run. d may be nil, for a channel that would be defined automatically.
func (c *Catalog) CheckChannel(d *object.Definition) error {
	manager := c.Manager()
	ofManager := manager.Guards(c.Certified)
	clustered := d == nil || d.Type.Attribute(object.ClusterList) != nil
	if clustered && slices.Contains(ofManager, object.AutoDefinitionExit) {
		return c.barred(manager, object.AutoDefinitionExit)
	}
	if d == nil {
		return nil
	}
	if own := d.Guards(c.Certified); len(own) > 0 {
		return c.barred(d, own[0])
	}
	for _, keyword := range ofManager {
		if keyword != object.AutoDefinitionExit && d.Text(object.Cipher) != "" {
			return c.barred(manager, keyword)
		}
	}
	if d.Type == object.ServerConnection {
		return c.checkAuthentication(reason.ChannelNotAvailable)
	}
	return nil
}

func (c *Catalog) barred(d *object.Definition, keyword object.Keyword) error {
	attribute, subject := d.Type.Attribute(keyword), "QMGR"
	if d.Type != object.Manager {
		subject = "CHANNEL(" + name.Quote(d.Name) + ") CHLTYPE(" + d.Type.Keyword + ")"
	}
	lack := "which clusq cannot honour; to go without it"
	if attribute.Class == object.NeedsCertificates {
		lack = "which needs certificates; start it with --certs, or to go without it"
	}
	return reason.Errorf(reason.ChannelNotAvailable, "%s %s on %s has %s, %s, run ALTER %s %s",
		d.Type.Family, d.Name, c.manager, keyword, lack, subject, attribute.Source(attribute.Default))
}

func (c *Catalog) checkAuthentication(code reason.Code) error {
	d := c.Get(object.AuthInfos, c.Manager().Text(object.Authentication))
	if d == nil || d.Type.Class != object.Guards {
		return nil
	}
	return reason.Errorf(code, "CONNAUTH on %s names %s, and clusq asks no LDAP server; to go without it, run ALTER QMGR CONNAUTH(%s)",
		c.manager, d.Name, object.PasswordCheck.Template)
}

// CheckOpen fails if no application may open the queue, which need not be defined here.
func (c *Catalog) CheckOpen(queue string) error {
	if err := c.checkAuthentication(reason.NotSupported); err != nil {
		return err
	}
	const longestWay = 3 // An alias, a remote definition, and the queue.
	for range longestWay {
		if policy := c.Get(object.Policies, queue); policy != nil && len(policy.Guards(c.Certified)) > 0 {
			return reason.Errorf(reason.NotSupported, "queue %s has a policy, and clusq neither signs nor encrypts messages; to go without it, run DELETE POLICY(%s)", queue, name.Quote(queue))
		}
		d := c.Get(object.Queues, queue)
		if err := d.CheckTarget(); d == nil || err != nil {
			return err
		}
		queue = cmp.Or(d.Text(object.Target), d.Text(object.RemoteName))
	}
	return nil
}
