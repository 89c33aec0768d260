package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/clusq/clusq/client"
	"github.com/clusq/clusq/internal/command"
	"github.com/clusq/clusq/internal/mqsc"
	"github.com/clusq/clusq/internal/prompt"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

// conversation is one run of MQSC commands, from a script or from a person.
type conversation struct {
	*mqscOptions
	conn   *client.Conn // Nil if the commands are only checked.
	out    *bufio.Writer
	typed  bool
	tally  mqsc.Tally
	survey command.Survey
}

func (c *conversation) say(text string) { _, _ = c.out.WriteString(text) } // Flush reports a failure.

func (c *conversation) follow(ctx context.Context, script *mqsc.Script) error {
	if !c.noEcho && !c.typed {
		script.Echo = func(line string, starts bool) {
			number := 0
			if starts {
				number = c.tally.Read + 1
			}
			c.say(mqsc.FormatEcho(number, line))
		}
	}
	for {
		statement, err := script.Next()
		switch {
		case errors.Is(err, io.EOF):
			c.say(c.tally.Summary(!c.check || c.tally.Failed > 0))
			c.say(c.survey.Report())
			return c.out.Flush()
		case errors.Is(err, prompt.ErrAbandoned):
			continue
		case err == nil:
			err = c.answer(ctx, statement)
		}
		if err = errors.Join(err, c.out.Flush()); err != nil {
			return err
		}
	}
}

func (c *conversation) answer(ctx context.Context, statement mqsc.Statement) error {
	topic, asksForHelp := command.HelpTopic(statement.Text)
	// In a script, a command that ends in a question mark has not been run, and must not pass for done.
	if asksForHelp && statement.Err == nil && (c.typed || topic == "") {
		c.say(command.Help(topic))
		return nil
	}
	response, err := c.send(ctx, statement)
	if err != nil {
		return fmt.Errorf("%w\nThe script stopped at the command on line %d", err, statement.Line)
	}
	for _, reply := range response.GetReplies() {
		c.say(mqsc.FormatReply(reply))
	}
	if c.tally.Add(response.GetOutcome()); response.GetOutcome() == clusqv1.Outcome_OUTCOME_SYNTAX_ERROR {
		c.say(statement.Locate(response).Format(c.file))
	}
	if asksForHelp {
		c.say(command.Help(topic))
	}
	return nil
}

func (c *conversation) send(ctx context.Context, statement mqsc.Statement) (*clusqv1.CommandResponse, error) {
	switch {
	case statement.Err != nil:
		return command.SyntaxError(statement.Text, statement.Err), nil
	case c.conn == nil:
		c.survey.Add(statement.Text, statement.Line)
		return command.Verify(statement.Text), nil
	case c.patience == 0:
		return c.conn.Command(ctx, statement.Text)
	}
	ctx, cancel := context.WithTimeout(ctx, c.patience)
	defer cancel()
	response, err := c.conn.Command(ctx, statement.Text)
	if errors.Is(err, context.DeadlineExceeded) {
		err = fmt.Errorf("AMQ8416E: no answer came within %v; the command may or may not have been carried out", c.patience)
	}
	return response, err
}

func (c *conversation) atTerminal(ctx context.Context, diagnostics io.Writer) error {
	const completionPatience = 2 * time.Second
	display := func(text string) *clusqv1.CommandResponse {
		if c.conn == nil {
			return nil
		}
		ctx, cancel := context.WithTimeout(ctx, completionPatience)
		defer cancel()
		response, _ := c.conn.Command(ctx, text) // The next command reports a broken connection.
		return response
	}
	label := "check"
	for _, reply := range display("DISPLAY QMGR QMID").GetReplies() {
		if shown := reply.GetAttributes(); len(shown) > 0 {
			label = mqsc.Printable(shown[0].GetText())
		}
	}
	// Trouble with the history is worth a word, but is no failure of the commands.
	mention := func(err error) {
		if err != nil {
			_, _ = fmt.Fprintln(diagnostics, "Notice:", err)
		}
	}
	_, _ = fmt.Fprintln(diagnostics, "Type ? for help, Tab to complete a word, and END to leave.")
	terminal, err := prompt.Open(label, func(typed string) (int, []string) { return command.Complete(typed, display) })
	mention(err)
	defer func() { mention(terminal.Close()) }()
	c.typed = true
	return c.follow(ctx, mqsc.NewTypedScript(func(continued bool) (string, error) { return terminal.Line(ctx, continued) }))
}
