package main

import (
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/clusq/clusq/client"
	"github.com/clusq/clusq/internal/mqsc"
)

func newLeave() *cobra.Command {
	var (
		target  server
		options client.LeaveOptions
	)
	cmd := &cobra.Command{
		Use:   "leave [CLUSTER]",
		Short: "Take a queue manager out of a cluster",
		Long: `Suspend a queue manager, wait for its channels to drain, and withdraw it from a cluster.
While messages would be stranded it refuses, and the queue manager stays a member.

The queue manager keeps running, with its queues and their messages.`,
		Example: "  clusq leave --server 127.0.0.1:1416",
		Args:    cobra.MaximumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			if len(args) == 1 {
				if err := checkAgrees(cmd, "cluster", args[0]); err != nil {
					return err
				}
				options.Cluster = args[0]
			}
			options.Progress = func(step string) { _, _ = fmt.Fprintln(cmd.OutOrStdout(), mqsc.Printable(step)) } // The exit status says how it ended.
			return target.with(cmd.Context(), func(conn *client.Conn) error { return conn.Leave(cmd.Context(), options) })
		},
	}
	target.register(cmd)
	cmd.Flags().StringVar(&options.Cluster, "cluster", "", "the `NAME` of the cluster, if the queue manager is in several")
	cmd.Flags().DurationVar(&options.Wait, "wait", 10*time.Second, "the `DURATION` that messages may take to drain")
	return cmd
}
