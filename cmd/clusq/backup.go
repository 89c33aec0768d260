package main

import (
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/spf13/cobra"

	"github.com/clusq/clusq/client"
	"github.com/clusq/clusq/internal/private"
	"github.com/clusq/clusq/node"
)

func newBackup() *cobra.Command {
	var target server
	cmd := &cobra.Command{
		Use:     "backup FILE",
		Short:   "Back up a running queue manager",
		Long:    "Write a running queue manager's definitions and persistent messages, as of one moment, to a file.\nAn earlier file of that name is replaced only by a whole backup.",
		Example: "  clusq backup london.backup",
		Args:    oneArgument("the file to write"),
		RunE: func(cmd *cobra.Command, args []string) error {
			return target.with(cmd.Context(), func(conn *client.Conn) error {
				if info, err := os.Stat(args[0]); err == nil && !info.Mode().IsRegular() {
					return fmt.Errorf("%s is not an ordinary file; name one", args[0])
				}
				if err := private.Replace(args[0], func(file io.Writer) error { return conn.Backup(cmd.Context(), file) }); err != nil {
					return err
				}
				_, err := fmt.Fprintf(cmd.OutOrStdout(), "Backed up %s to %s.\n", conn.Manager(), args[0])
				return err
			})
		},
	}
	target.register(cmd)
	return cmd
}

func newRestore() *cobra.Command {
	var data string
	cmd := &cobra.Command{
		Use:     "restore FILE --data DIR",
		Short:   "Restore a backup into an empty data folder",
		Long:    "Fill an empty data folder from a backup. It is the same queue manager, so never run it beside the original.",
		Example: "  clusq restore london.backup --data clusq-data/LONDON",
		Args:    oneArgument("the backup file"),
		RunE: func(cmd *cobra.Command, args []string) error {
			if data == "" {
				return errors.New("clusq restore needs --data, the empty folder to fill")
			}
			file, err := os.Open(args[0])
			if err != nil {
				return err
			}
			defer func() { _ = file.Close() }()
			name, err := node.Restore(cmd.Context(), file, data)
			if err == nil {
				_, err = fmt.Fprintf(cmd.OutOrStdout(), "Restored %s into %s. Start it with clusq serve and that --data.\n", name, data)
			}
			return err
		},
	}
	cmd.Flags().StringVar(&data, "data", "", "the empty folder `DIR` to fill")
	return cmd
}
