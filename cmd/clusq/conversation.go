package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/clusq/clusq/client"
	"github.com/clusq/clusq/internal/command"
	"github.com/clusq/clusq/internal/mqsc"
	"github.com/clusq/clusq/internal/prompt"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

// maxBatch bounds the commands that go in one call, and so what an interruption leaves in doubt.
const maxBatch = 256

// conversation is one run of MQSC commands, from a script or from a person.
type conversation struct {
	*mqscOptions
	conn   *client.Conn // Nil if the commands are only checked.
	out    *bufio.Writer
	typed  bool
	tally  mqsc.Tally
	survey command.Survey
	// echo is that of the lines since the last command.
	echo strings.Builder
	// batch is the edits of queues that have been read, and wait to be sent together. They never wait for more input.
	batch []echoed
}

type echoed struct {
	mqsc.Statement
	echo string
}

func (c *conversation) say(text string) { _, _ = c.out.WriteString(text) } // Flush reports a failure.

func (c *conversation) takeEcho() string {
	defer c.echo.Reset()
	return c.echo.String()
}

func (c *conversation) follow(ctx context.Context, script *mqsc.Script) error {
	if !c.noEcho && !c.typed {
		script.Echo = func(line string, starts bool) {
			number := 0
			if starts {
				number = c.tally.Read + len(c.batch) + 1
			}
			c.echo.WriteString(mqsc.FormatEcho(number, line))
		}
	}
	script.BeforeRead = func() error { return c.catchUp(ctx) }
	for {
		statement, err := script.Next()
		switch {
		case errors.Is(err, io.EOF):
			if err := c.catchUp(ctx); err != nil {
				return err
			}
			c.say(c.tally.Summary(!c.check || c.tally.Failed > 0) + c.survey.Report())
			return c.out.Flush()
		case errors.Is(err, prompt.ErrAbandoned):
			continue
		case err == nil:
			err = c.take(ctx, statement)
		}
		if err = errors.Join(err, c.out.Flush()); err != nil {
			return err
		}
	}
}

func (c *conversation) take(ctx context.Context, statement mqsc.Statement) error {
	if c.conn != nil && !c.typed && c.patience == 0 && statement.Err == nil && command.EditsQueue(statement.Text) {
		if c.batch = append(c.batch, echoed{statement, c.takeEcho()}); len(c.batch) < maxBatch {
			return nil
		}
		return c.catchUp(ctx)
	}
	if err := c.catchUp(ctx); err != nil {
		return err
	}
	return c.answer(ctx, statement)
}

// catchUp runs the batch, and writes out all that has been held back.
func (c *conversation) catchUp(ctx context.Context) error {
	batch := c.batch
	if c.batch = nil; len(batch) > 0 {
		texts := make([]string, len(batch))
		for i, statement := range batch {
			texts[i] = statement.Text
		}
		responses, err := c.conn.Commands(ctx, client.CommandOptions{AsText: true}, texts...)
		for i, response := range responses[:min(len(responses), len(batch))] {
			c.say(batch[i].echo)
			c.show(batch[i].Statement, response)
		}
		if err != nil {
			first, last := batch[min(len(responses), len(batch)-1)].Line, batch[len(batch)-1].Line
			_ = c.out.Flush() // The other failure is the one to report.
			if first == last {
				return stoppedAt(first, err)
			}
			return fmt.Errorf("%w; it and the commands up to line %d may have been carried out", stoppedAt(first, err), last)
		}
	}
	c.say(c.takeEcho())
	return c.out.Flush()
}

func stoppedAt(line int, cause error) error {
	return fmt.Errorf("%w\nThe script stopped at the command on line %d", cause, line)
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
		return stoppedAt(statement.Line, err)
	}
	c.show(statement, response)
	if asksForHelp {
		c.say(command.Help(topic))
	}
	return nil
}

func (c *conversation) show(statement mqsc.Statement, response *clusqv1.CommandResponse) {
	for _, reply := range response.GetReplies() {
		c.say(mqsc.FormatReply(reply))
	}
	c.tally.Add(response.GetOutcome())
	if response.GetOutcome() == clusqv1.Outcome_OUTCOME_SYNTAX_ERROR {
		c.say(statement.Locate(response).Format(c.file))
	}
}

func (c *conversation) send(ctx context.Context, statement mqsc.Statement) (*clusqv1.CommandResponse, error) {
	switch {
	case statement.Err != nil:
		return command.SyntaxError(statement.Text, statement.Err), nil
	case c.conn == nil:
		c.survey.Add(statement.Text, statement.Line)
		return command.Verify(statement.Text), nil
	}
	if c.patience > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, c.patience)
		defer cancel()
	}
	responses, err := c.conn.Commands(ctx, client.CommandOptions{AsText: true}, statement.Text)
	switch {
	case errors.Is(err, context.DeadlineExceeded):
		return nil, fmt.Errorf("AMQ8416E: no answer came within %v; the command may or may not have been carried out", c.patience)
	case err != nil:
		return nil, err
	}
	return responses[0], nil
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
