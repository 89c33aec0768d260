package command

import (
	"context"
	"strings"

	"github.com/clusq/clusq/internal/channels"
	"github.com/clusq/clusq/internal/object"
	"github.com/clusq/clusq/internal/plural"
	"github.com/clusq/clusq/internal/session"
	"github.com/clusq/clusq/internal/transmit"
)

const maxSequence = 999999999

func parseStartChannel(a *arguments) (command, error) {
	channel := a.name(object.Channels)
	a.ignoresState() // Starting a channel that runs is never an error.
	a.word("CHLTYPE", "AMQP", "MQTT")
	return command{settled: true, run: func(_ context.Context, p *Processor, out *output) error {
		if d := p.Catalog.Get(object.Channels, channel); d != nil && d.Type.Class != object.Acts {
			out.say("AMQ8018I", "START CHANNEL accepted.")
			out.notice("it does not run, since " + d.Type.Why)
			return nil
		}
		err := p.Channels.Start(channel)
		if err == nil {
			out.say("AMQ8018I", "START CHANNEL accepted.")
		}
		return err
	}}, nil
}

func parseStopChannel(a *arguments) (command, error) {
	channel := a.name(object.Channels)
	status := a.word("STATUS", "STOPPED", "INACTIVE")
	mode := a.word("MODE", "QUIESCE", "FORCE", "TERMINATE")
	a.ignoresState()
	if a.word("CHLTYPE", "AMQP", "MQTT") != "" {
		a.text("CLIENTID") // Such a channel has no client.
	}
	how := channels.Stopping{Force: mode == "FORCE" || mode == "TERMINATE", Partner: a.text("QMNAME"), Address: a.text("CONNAME")}
	how.Inactive = status == "INACTIVE" || status == "" && how.Partner+how.Address != ""
	return command{settled: true, run: func(ctx context.Context, p *Processor, out *output) error {
		clients := func(c session.Identity) bool {
			return c.Channel == channel && how.Partner == "" && channels.IsAt(c.Address, how.Address)
		}
		if how.Address == "" || p.Sessions.Stop(clients) == 0 {
			if err := p.Channels.Stop(ctx, channel, how); err != nil {
				return err
			}
			p.Sessions.Stop(clients)
		} else if !how.Inactive {
			out.notice("those clients are disconnected, but may connect again; only a whole SVRCONN stays stopped")
		}
		out.say("AMQ8019I", "STOP CHANNEL accepted.")
		return nil
	}}, nil
}

func parsePingChannel(a *arguments) (command, error) {
	channel, bytes := a.name(object.Channels), a.number("DATALEN", 16, 32768, 16)
	return command{settled: true, run: func(ctx context.Context, p *Processor, out *output) error {
		partners, err := p.Channels.Ping(ctx, channel, bytes)
		if err == nil {
			out.say("AMQ8020I", "Ping of channel %s complete: %s would accept it.", channel, strings.Join(partners, ", "))
		}
		return err
	}}, nil
}

func parseResetChannel(a *arguments) (command, error) {
	channel, next := a.name(object.Channels), a.number("SEQNUM", 1, maxSequence, 1)
	return simple("AMQ8023I", "Channel "+channel+" reset.", func(p *Processor) error { return p.Channels.Reset(channel, uint64(next)) })
}

func parseResolveChannel(a *arguments) (command, error) {
	channel := a.name(object.Channels)
	action := a.word("ACTION", "COMMIT", "BACKOUT", "RELEASE")
	upTo := a.number("SEQNUM", 1, maxSequence, 0)
	switch {
	case action == "":
		a.fail(a.subject, "RESOLVE CHANNEL needs ACTION(BACKOUT), to send the messages in doubt again, ACTION(COMMIT), to discard them, or ACTION(RELEASE), to let bound messages go elsewhere")
	case upTo != 0 && action != "COMMIT":
		a.fail(a.subject, "SEQNUM says how far the messages have arrived, and so goes only with ACTION(COMMIT)")
	}
	return command{settled: true, run: func(_ context.Context, p *Processor, out *output) error {
		if action == "RELEASE" {
			return p.release(channel, out)
		}
		discarded, freed, err := p.Channels.Resolve(transmit.Decision{Channel: channel, Arrived: action == "COMMIT", UpTo: uint64(upTo)})
		if err == nil {
			out.say("AMQ8024I", "Channel %s resolved: %s in doubt; %s discarded, and %d will be sent again.", channel,
				plural.Of(discarded+freed, "message was", "messages were"), plural.Of(discarded, "is", "are"), freed)
		}
		return err
	}}, nil
}

func (p *Processor) release(channel string, out *output) error {
	released, addressed, err := p.Channels.Release(channel)
	if err != nil {
		return err
	}
	out.say("AMQ8024I", "Channel %s resolved: %s released, and will go to another instance when there is one.", channel, plural.Of(released, "message is", "messages are"))
	if addressed > 0 {
		out.notice(plural.Of(addressed, "message is", "messages are") + " addressed to a queue manager by name, and can go elsewhere only where DEFINE QREMOTE makes that name an alias of another")
	}
	return nil
}
