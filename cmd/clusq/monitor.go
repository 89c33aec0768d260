package main

import (
	"log/slog"

	"github.com/spf13/cobra"

	"github.com/clusq/clusq/client"
	"github.com/clusq/clusq/internal/object"
	"github.com/clusq/clusq/internal/trigger"
)

func newTriggerMonitor() *cobra.Command {
	var target server
	cmd := &cobra.Command{
		Use:   "trigger-monitor [QUEUE]",
		Short: "Start a program for each trigger message",
		Long: `Wait on an initiation queue, by default ` + object.DefaultInitiationQueue + `, and start the
APPLICID of each triggered queue's PROCESS, with no shell. The program gets the trigger message as one
argument, in JSON, and TRIGGER_QUEUE and CLUSQ_SERVER in its environment.`,
		Example: "  clusq trigger-monitor --reconnect 1h",
		Args:    cobra.MaximumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			return target.with(cmd.Context(), func(conn *client.Conn) error {
				monitor := trigger.Monitor{Conn: conn, Server: target.address, Stdout: cmd.OutOrStdout(), Stderr: cmd.ErrOrStderr(), Log: slog.New(slog.NewTextHandler(cmd.ErrOrStderr(), nil))}
				return monitor.Run(cmd.Context(), append(args, object.DefaultInitiationQueue)[0])
			})
		},
	}
	target.register(cmd)
	target.registerReconnect(cmd)
	return cmd
}
