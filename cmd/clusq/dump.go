package main

import (
	"bytes"

	"github.com/spf13/cobra"

	"github.com/clusq/clusq/client"
)

func newDump() *cobra.Command {
	var (
		s       server
		options client.DumpOptions
	)
	cmd := &cobra.Command{
		Use:   "dump",
		Short: "Print the configuration as MQSC",
		Long: `Print the script that gives a new queue manager this one's configuration. It leaves out messages,
secrets, and whatever a new queue manager has anyway. For messages too, see clusq backup.

A member's dump has its CLUSRCVR, with its name and address, and its REPOS. Edit those for any but its replacement.`,
		Example: `  clusq dump > london.mqsc
  clusq serve LONDON --data new --no-channels --listen 127.0.0.1:1420 --http "" --mqsc london.mqsc`,
		Args: noArguments,
		RunE: func(cmd *cobra.Command, _ []string) error {
			var script bytes.Buffer // Half a script would load without complaint, so none is printed until it is whole.
			err := s.with(cmd.Context(), func(conn *client.Conn) error { return conn.Dump(cmd.Context(), &script, options) })
			if err == nil {
				_, err = script.WriteTo(cmd.OutOrStdout())
			}
			return err
		},
	}
	s.register(cmd)
	cmd.Flags().BoolVarP(&options.All, "all", "a", false, "also the default objects, and every attribute")
	return cmd
}
