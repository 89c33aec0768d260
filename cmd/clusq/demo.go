package main

import (
	"os"

	"github.com/spf13/cobra"

	"github.com/clusq/clusq/internal/demo"
)

func newDemo() *cobra.Command {
	var once bool
	cmd := &cobra.Command{
		Use:   "demo",
		Short: "Run a real cluster on this machine, with a failure and a recovery",
		Long: `Start three full repositories and two hosts as processes on free loopback ports. Send orders,
kill a host, bring it back, and check that every order has arrived exactly once.

It then stays up for a look around. Ctrl-C stops it and removes its temporary folder.`,
		Example: "  clusq demo --once",
		Args:    noArguments,
		RunE: func(cmd *cobra.Command, _ []string) error {
			binary, err := os.Executable()
			if err != nil {
				return err
			}
			return demo.Run(cmd.Context(), binary, cmd.OutOrStdout(), once)
		},
	}
	cmd.Flags().BoolVar(&once, "once", false, "exit after checking the counts")
	return cmd
}
