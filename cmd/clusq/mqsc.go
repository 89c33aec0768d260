package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/spf13/cobra"

	"github.com/clusq/clusq/client"
	"github.com/clusq/clusq/internal/command"
	"github.com/clusq/clusq/internal/mqsc"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

// The exit statuses of runmqsc.
const (
	exitSomeFailed = 10
	exitNotRun     = 20
)

type mqscOptions struct {
	server
	file          string
	noEcho, check bool
}

func newMQSC() *cobra.Command {
	var options mqscOptions
	cmd := &cobra.Command{
		Use:   "mqsc",
		Short: "Run MQSC commands",
		Long: `Run MQSC commands from standard input or a file. A failed command does not stop the rest.

The exit status is 0 if all were done, 10 if some failed, and 20 if the script could not be run.`,
		Example: `  echo 'DEFINE QLOCAL(ORDERS) CLUSTER(INVENTORY)' | clusq mqsc
  clusq mqsc -v -f queues.mqsc`,
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) > 0 {
				return &exitError{exitNotRun, fmt.Errorf("clusq mqsc takes only flags, not %q; name the queue manager with --server, and a script with -f", args[0])}
			}
			return nil
		},
		RunE: func(cmd *cobra.Command, _ []string) error {
			tally, err := options.run(cmd.Context(), cmd.InOrStdin(), cmd.OutOrStdout())
			switch {
			case err != nil:
				return &exitError{exitNotRun, err}
			case tally.SyntaxErrors+tally.Failed > 0:
				return &exitError{status: exitSomeFailed}
			}
			return nil
		},
	}
	cmd.SetFlagErrorFunc(func(_ *cobra.Command, err error) error {
		return &exitError{exitNotRun, fmt.Errorf("%w; see clusq mqsc --help", err)}
	})
	options.register(cmd)
	cmd.Flags().StringVarP(&options.file, "file", "f", "", "read `FILE` instead of standard input")
	cmd.Flags().BoolVarP(&options.noEcho, "no-echo", "e", false, "do not repeat the commands in the output")
	cmd.Flags().BoolVarP(&options.check, "verify", "v", false, "only check the commands, with no queue manager")
	return cmd
}

type runner func(ctx context.Context, text string) (*clusqv1.CommandResponse, error)

func (o *mqscOptions) run(ctx context.Context, in io.Reader, out io.Writer) (tally mqsc.Tally, err error) {
	if o.file != "" {
		file, err := os.Open(o.file)
		if err != nil {
			return tally, err
		}
		defer func() { _ = file.Close() }()
		in = file
	}
	in = interruptible(ctx, in)
	if o.check {
		return o.runScript(ctx, in, out, func(_ context.Context, text string) (*clusqv1.CommandResponse, error) {
			return command.Check(text), nil
		})
	}
	err = o.with(ctx, func(conn *client.Conn) (err error) {
		tally, err = o.runScript(ctx, in, out, conn.Command)
		return err
	})
	return tally, err
}

func (o *mqscOptions) runScript(ctx context.Context, in io.Reader, to io.Writer, run runner) (tally mqsc.Tally, err error) {
	out := bufio.NewWriter(to)
	say := func(text string) { _, _ = out.WriteString(text) } // Flush reports a failure.
	script := mqsc.NewScript(in)
	if !o.noEcho {
		script.Echo = func(line string, starts bool) {
			number := 0
			if starts {
				number = tally.Read + 1
			}
			say(mqsc.FormatEcho(number, line))
		}
	}
	for {
		statement, err := script.Next()
		if errors.Is(err, io.EOF) {
			say(tally.Summary(!o.check || tally.Failed > 0))
			return tally, out.Flush()
		}
		var response *clusqv1.CommandResponse
		if statement.Err != nil {
			response = command.SyntaxError("", statement.Err)
		} else if err == nil {
			response, err = run(ctx, statement.Text)
		}
		for _, reply := range response.GetReplies() {
			say(mqsc.FormatReply(reply))
		}
		if err = errors.Join(err, out.Flush()); err != nil {
			return tally, err
		}
		tally.Add(response.GetOutcome())
	}
}

// interruptible returns a reader that fails once ctx ends, even while in has nothing to give.
func interruptible(ctx context.Context, in io.Reader) io.Reader {
	reader, writer := io.Pipe()
	context.AfterFunc(ctx, func() { _ = writer.CloseWithError(context.Cause(ctx)) })
	go func() { // It may outlive the command, which ends the process.
		_, err := io.Copy(writer, in)
		_ = writer.CloseWithError(err)
	}()
	return reader
}
