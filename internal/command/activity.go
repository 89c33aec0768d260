package command

import (
	"context"
	"errors"
	"slices"

	"github.com/clusq/clusq/internal/listener"
	"github.com/clusq/clusq/internal/object"
	"github.com/clusq/clusq/internal/plural"
	"github.com/clusq/clusq/internal/reason"
	"github.com/clusq/clusq/internal/service"
	"github.com/clusq/clusq/internal/session"
)

func parseClear(a *arguments) (command, error) {
	queueName := a.name(object.Queues)
	return command{settled: true, run: func(_ context.Context, p *Processor, out *output) error {
		count, err := p.Queues.Clear(queueName)
		if err == nil {
			out.say("AMQ8022I", "Queue %s cleared of %s.", queueName, plural.Messages(count))
		}
		return err
	}}, nil
}

func parseStopConnection(a *arguments) (command, error) {
	id := a.plainName()
	a.text("EXTCONN") // CONN alone names a connection.
	return simple("AMQ8457I", "Connection "+id+" stopped.", func(p *Processor) error {
		if p.Sessions.Stop(func(c session.Identity) bool { return c.ID == id }) == 0 {
			return reason.Errorf(reason.UnknownObject, "connection %s not found; DISPLAY CONN(*) lists them", id)
		}
		return nil
	})
}

func parseStartService(a *arguments) (command, error) {
	service, mayBeRunning := a.name(object.Services), a.ignoresState()
	if service == object.AMQPService {
		c, err := simple("AMQ8733I", "START SERVICE accepted.", func(*Processor) error { return nil })
		c.findings = []finding{{subject: "START SERVICE(" + service + ")", effect: "does nothing, since " + object.AMQP.Why}}
		return c, err
	}
	return simple("AMQ8733I", "START SERVICE accepted.", func(p *Processor) error {
		if err := p.Services.Start(service); !mayBeRunning || reason.Of(err) != reason.InUse {
			return err
		}
		return nil
	})
}

func parseStopService(a *arguments) (command, error) {
	serviceName, mayBeStopped := a.name(object.Services), a.ignoresState()
	return simple("AMQ8732I", "STOP SERVICE accepted.", func(p *Processor) error {
		d := p.Catalog.Get(object.Services, serviceName)
		running := slices.ContainsFunc(p.Services.Servers(), func(s *service.Server) bool { return s.Definition.Name == serviceName })
		if mayBeStopped && !running && d != nil && d.Text(object.ServiceType) == "SERVER" {
			return nil
		}
		return p.Services.Stop(serviceName)
	})
}

func parseStartListener(a *arguments) (command, error) {
	listenerName, mayBeRunning := object.Listener.Template, a.ignoresState()
	if a.subject.Values != nil {
		listenerName = a.name(object.Listeners)
	}
	return command{settled: true, run: func(ctx context.Context, p *Processor, out *output) error {
		if err := p.Listeners.Start(ctx, listenerName); err != nil && (!mayBeRunning || reason.Of(err) != reason.InUse) {
			return err
		}
		out.say("AMQ8021I", "START LISTENER accepted.")
		return nil
	}}, nil
}

func parseStopListener(a *arguments) (command, error) {
	listenerName, mayBeStopped := a.name(object.Listeners), a.ignoresState()
	return simple("AMQ8706I", "STOP LISTENER accepted.", func(p *Processor) error {
		if err := p.Listeners.Stop(listenerName); !mayBeStopped || !errors.Is(err, listener.ErrNotRunning) {
			return err
		}
		return nil
	})
}
