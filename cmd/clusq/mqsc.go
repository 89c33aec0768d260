package main

import (
	"bufio"
	"fmt"
	"os"
	"sync"
	"time"

	"github.com/spf13/cobra"

	"github.com/clusq/clusq/client"
	"github.com/clusq/clusq/internal/mqsc"
	"github.com/clusq/clusq/internal/prompt"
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
	// passwordFirst keeps the first line of input from being run and echoed as a command.
	passwordFirst bool
	// patience bounds each command; 0 is no bound.
	patience time.Duration
}

func newMQSC() *cobra.Command {
	var options mqscOptions
	cmd := &cobra.Command{
		Use:   "mqsc",
		Short: "Run MQSC commands",
		Long: `Run MQSC commands from standard input or a file. A failed command does not stop the rest.
On a terminal, Tab completes a word, the arrow keys recall earlier commands, and ? gives help.

The exit status is 0 if all were done, 10 if some failed, and 20 if the script could not be run.`,
		Example: `  echo 'DEFINE QLOCAL(ORDERS) CLUSTER(INVENTORY)' | clusq mqsc
  clusq mqsc -v -f queues.mqsc`,
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) > 0 {
				return &exitError{exitNotRun, fmt.Errorf("clusq mqsc takes only flags, not %q; name the queue manager with --server, and a script with -f", args[0])}
			}
			return nil
		},
		RunE: func(cmd *cobra.Command, _ []string) error { return options.run(cmd) },
	}
	options.registerScript(cmd)
	return cmd
}

// registerScript adds the flags that clusq mqsc and runmqsc share.
func (o *mqscOptions) registerScript(cmd *cobra.Command) {
	cmd.SetFlagErrorFunc(func(cmd *cobra.Command, err error) error {
		return &exitError{exitNotRun, fmt.Errorf("%w; see %s --help", err, cmd.CommandPath())}
	})
	cmd.PersistentPreRunE = func(cmd *cobra.Command, _ []string) error {
		return exitStatus(mqsc.Tally{}, readEnvironment(cmd.Flags()))
	}
	o.register(cmd)
	cmd.Flags().StringVarP(&o.file, "file", "f", "", "read `FILE` instead of standard input")
	cmd.Flags().BoolVarP(&o.noEcho, "no-echo", "e", false, "do not repeat the commands in the output")
	cmd.Flags().BoolVarP(&o.check, "verify", "v", false, "only check the commands, with no queue manager")
}

func exitStatus(tally mqsc.Tally, err error) error {
	switch {
	case err != nil:
		return &exitError{exitNotRun, err}
	case tally.SyntaxErrors+tally.Failed > 0:
		return &exitError{status: exitSomeFailed}
	}
	return nil
}

func (o *mqscOptions) run(cmd *cobra.Command) error {
	ctx, in := cmd.Context(), cmd.InOrStdin()
	if o.file != "" {
		file, err := os.Open(o.file)
		if err != nil {
			return &exitError{exitNotRun, fmt.Errorf("%w; give -f the path of a script", err)}
		}
		defer func() { _ = file.Close() }()
		in = file
	}
	c := &conversation{mqscOptions: o, out: bufio.NewWriterSize(cmd.OutOrStdout(), 64<<10)}
	script := sync.OnceValue(func() *mqsc.Script { return mqsc.NewScript(interruptible(ctx, in)) }) // Not before a password has been typed.
	converse := func() error {
		if o.file == "" && prompt.Available() {
			return c.atTerminal(ctx, cmd.ErrOrStderr())
		}
		return c.follow(ctx, script())
	}
	var err error
	if o.passwordFirst {
		if o.dialer.Password, err = script().TakeLine(); err != nil {
			return exitStatus(c.tally, err)
		}
	}
	if o.check {
		err = converse()
	} else {
		err = o.with(ctx, func(conn *client.Conn) error {
			c.conn = conn
			return converse()
		})
	}
	return exitStatus(c.tally, err)
}
