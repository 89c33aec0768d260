package main

import (
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/clusq/clusq/internal/folder"
	"github.com/clusq/clusq/internal/mqsc"
	"github.com/clusq/clusq/internal/store"
)

// incompleteStatus ends a salvage that has made a folder, but not of everything.
const incompleteStatus = 2

// stoppedFolder is the argument of the commands that work on a data folder. It may be given as --data.
type stoppedFolder struct{ dir string }

func (s *stoppedFolder) register(cmd *cobra.Command) {
	cmd.Flags().StringVar(&s.dir, "data", "", "the data folder `DIR`, in place of the argument")
}

// with prints the lines that use returns, whether or not it fails.
func (s *stoppedFolder) with(cmd *cobra.Command, args []string, use func(*folder.Stopped) ([]string, error)) error {
	if len(args) > 0 || s.dir == "" {
		if err := oneArgument("the data folder")(cmd, args); err != nil {
			return err
		}
		if err := checkAgrees(cmd, "data", args[0]); err != nil {
			return err
		}
		s.dir = args[0]
	}
	lines, err := folder.Offline(s.dir, func(options store.Options) ([]string, error) {
		stopped, err := folder.OpenStopped(options)
		if err != nil {
			return nil, err
		}
		defer func() { _ = stopped.Close() }() // The process ends next.
		return use(stopped)
	})
	for _, line := range lines {
		if _, err := fmt.Fprintln(cmd.OutOrStdout(), mqsc.Printable(line)); err != nil {
			return err
		}
	}
	return err
}

func newVerify() *cobra.Command {
	var data stoppedFolder
	cmd := &cobra.Command{
		Use:     "verify DIR",
		Short:   "Check a data folder for damage",
		Long:    "Read all of a stopped queue manager's data folder, and name each file that is damaged. It changes nothing,\nand exits 1 if it finds any.",
		Example: "  clusq verify clusq-data/LONDON",
		RunE: func(cmd *cobra.Command, args []string) error {
			return data.with(cmd, args, func(stopped *folder.Stopped) (lines []string, err error) {
				found, err := stopped.Verify()
				if err != nil {
					return nil, err
				}
				var cures []string
				for _, damage := range found {
					lines = append(lines, "Damaged: "+damage.String())
					cures = []string{fmt.Sprintf("copy what can be read to a new folder with clusq salvage %s --to NEW, or restore a backup", data.dir)}
				}
				raft := stopped.VerifyRaft()
				for _, damage := range raft {
					lines = append(lines, "Damaged: "+damage.Error())
				}
				if len(raft) > 0 {
					cures = append(cures, "raft's files are set aside at the next start, and refilled from the other full repositories")
				}
				if len(cures) > 0 {
					return lines, fmt.Errorf("%s is damaged; %s", data.dir, strings.Join(cures, "; "))
				}
				return []string{data.dir + " is sound."}, nil
			})
		},
	}
	data.register(cmd)
	return cmd
}

func newSalvage() *cobra.Command {
	var (
		data stoppedFolder
		to   string
	)
	cmd := &cobra.Command{
		Use:   "salvage DIR --to NEW",
		Short: "Copy what can be read of a damaged data folder to a new one",
		Long: `Fill an empty data folder with what can be read of a damaged one, which is left as it is, and say what could not
be read. It exits 0 if nothing is missing, and 2 if it has made the folder without something. The new
folder is the same queue manager, so never start the old one again.`,
		Example: "  clusq salvage clusq-data/LONDON --to clusq-data/LONDON.new",
		RunE: func(cmd *cobra.Command, args []string) error {
			if to == "" {
				return errors.New("clusq salvage needs --to, the empty folder to fill")
			}
			return data.with(cmd, args, func(stopped *folder.Stopped) ([]string, error) {
				identity, report, err := stopped.Salvage(to)
				if err != nil {
					return nil, err
				}
				lines := append(report.Lines(), fmt.Sprintf("Salvaged %s into %s. Start it with clusq serve and that --data.", identity.Name, to))
				if report.Whole() {
					return lines, nil
				}
				return lines, &exitError{incompleteStatus, errors.New("not all could be read, so messages may be missing, and some that had been taken or sent may come again; " +
					"once it runs, check its definitions and rules with clusq dump, run REFRESH CLUSTER for each of its clusters, and see clusq status for messages in doubt")}
			})
		},
	}
	data.register(cmd)
	cmd.Flags().StringVar(&to, "to", "", "the empty folder `NEW` to fill")
	return cmd
}
