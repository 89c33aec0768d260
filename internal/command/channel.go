package command

import (
	"context"

	"github.com/clusq/clusq/internal/object"
	"github.com/clusq/clusq/internal/session"
)

func parseStart(a *arguments) (command, error) {
	channel := a.name(object.Channels)
	a.word("IGNSTATE", "YES", "NO") // Starting a channel that runs is never an error.
	return command{settled: true, run: func(_ context.Context, p *Processor, out *output) error {
		err := p.Channels.Start(channel)
		if err == nil {
			out.say("AMQ8018I", "START CHANNEL accepted.")
		}
		return err
	}}, nil
}

func parseStop(a *arguments) (command, error) {
	channel := a.name(object.Channels)
	a.word("IGNSTATE", "YES", "NO")
	a.word("STATUS", "STOPPED")
	a.word("MODE", "QUIESCE", "FORCE", "TERMINATE") // All end it at once: the next start settles what was on its way.
	return command{settled: true, run: func(ctx context.Context, p *Processor, out *output) error {
		err := p.Channels.Stop(ctx, channel)
		if err == nil {
			p.Sessions.Stop(func(c session.Identity) bool { return c.Channel == channel })
			out.say("AMQ8019I", "STOP CHANNEL accepted.")
		}
		return err
	}}, nil
}

func parseResolve(a *arguments) (command, error) {
	channel, action := a.name(object.Channels), a.word("ACTION", "COMMIT", "BACKOUT")
	if action == "" {
		a.fail(a.subject, "RESOLVE CHANNEL needs ACTION(BACKOUT), to send the messages in doubt again, or ACTION(COMMIT), to discard them")
	}
	return command{settled: true, run: func(_ context.Context, p *Processor, out *output) error {
		count, err := p.Channels.Resolve(channel, action == "COMMIT")
		fate := map[string]string{"COMMIT": "are discarded", "BACKOUT": "will be sent again"}[action]
		if err == nil {
			out.say("AMQ8024I", "Channel %s resolved: %d messages %s.", channel, count, fate)
		}
		return err
	}}, nil
}
