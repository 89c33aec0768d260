// Command clusq runs a queue manager, and talks to one.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"runtime"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/clusq/clusq/internal/folder"
	"github.com/clusq/clusq/internal/heap"
	"github.com/clusq/clusq/internal/mqsc"
	_ "github.com/clusq/clusq/internal/slack" // It acts as the program starts.
	"github.com/clusq/clusq/internal/version"
)

// exitError ends the program with a status other than 1. Its cause may be nil.
type exitError struct {
	status int
	cause  error
}

func (e *exitError) Error() string { return fmt.Sprintf("exit status %d", e.status) }

func main() {
	signals := []os.Signal{os.Interrupt, syscall.SIGTERM}
	if !signal.Ignored(syscall.SIGHUP) { // As it is under nohup.
		signals = append(signals, syscall.SIGHUP)
	}
	ctx, stop := signal.NotifyContext(context.Background(), signals...)
	signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE) // A closed pipe is then an error to report, not a silent end.
	context.AfterFunc(ctx, stop)                            // A second signal ends the process at once.
	go heap.Pace(ctx)
	status, err := 1, newProgram(os.Args[0]).ExecuteContext(ctx)
	if err == nil {
		return
	}
	if exit, special := errors.AsType[*exitError](err); special {
		status, err = exit.status, exit.cause
	}
	if errors.Is(err, context.Canceled) {
		err = errors.New("interrupted")
	}
	if err != nil {
		for line := range strings.SplitSeq(strings.TrimSpace(err.Error()), "\n") {
			fmt.Fprintln(os.Stderr, mqsc.Printable(line))
		}
	}
	os.Exit(status)
}

func newRoot() *cobra.Command {
	root := &cobra.Command{
		Use:   "clusq",
		Short: "A queue manager cluster in one binary",
		Long: `clusq is a queue manager cluster in one binary. An application puts to a queue by name, and
the message is stored, forwarded and delivered exactly once.

Every flag can also be set in the environment: --no-channels as CLUSQ_NO_CHANNELS.`,
		Example:           "  clusq demo",
		SilenceErrors:     true,
		SilenceUsage:      true,
		PersistentPreRunE: func(cmd *cobra.Command, _ []string) error { return readEnvironment(cmd.Flags()) },
	}
	root.SetFlagErrorFunc(func(cmd *cobra.Command, err error) error {
		return fmt.Errorf("%w; see %s --help", plainly(err), cmd.CommandPath())
	})
	root.AddCommand(
		newServe(), newMQSC(), newPut(), newGet(), newStatus(), newDoctor(), newExplain(), newTrace(), newDLQ(), newLeave(), newDump(),
		newBackup(), newRestore(), newVerify(), newSalvage(), newTriggerMonitor(), newCert(), newUser(), newDemo(), newBench(), newVersion(),
	)
	addCompletion(root)
	return root
}

func newVersion() *cobra.Command {
	return &cobra.Command{
		Use: "version", Short: "Print the version", Example: "  clusq version", Args: noArguments,
		RunE: func(cmd *cobra.Command, _ []string) error {
			_, err := fmt.Fprintf(cmd.OutOrStdout(), "clusq %s (data format %d, %s, %s/%s)\n", version.String(), folder.Format, runtime.Version(), runtime.GOOS, runtime.GOARCH)
			return err
		},
	}
}
