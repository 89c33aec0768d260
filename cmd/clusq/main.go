// Command clusq runs a queue manager, and talks to one.
package main

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"runtime"
	"strings"
	"syscall"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
	"golang.org/x/term"

	"github.com/clusq/clusq/client"
	"github.com/clusq/clusq/internal/folder"
	"github.com/clusq/clusq/internal/heap"
	"github.com/clusq/clusq/internal/mqsc"
	"github.com/clusq/clusq/internal/private"
	_ "github.com/clusq/clusq/internal/slack" // It acts as the program starts.
	"github.com/clusq/clusq/internal/version"
)

const (
	defaultAddress   = "127.0.0.1:1414"
	passwordVariable = "CLUSQ_PASSWORD"
	connectTimeout   = 10 * time.Second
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
		return fmt.Errorf("%w; see %s --help", err, cmd.CommandPath())
	})
	root.AddCommand(
		newServe(), newMQSC(), newPut(), newGet(), newStatus(), newDoctor(), newExplain(), newTrace(), newDLQ(), newLeave(), newDump(),
		newBackup(), newRestore(), newVerify(), newSalvage(), newTriggerMonitor(), newCert(), newUser(), newDemo(), newBench(), newVersion(),
	)
	addCompletion(root)
	return root
}

// readEnvironment sets each flag that was not given from CLUSQ_<FLAG>.
func readEnvironment(flags *pflag.FlagSet) (err error) {
	flags.VisitAll(func(flag *pflag.Flag) {
		variable := "CLUSQ_" + strings.ToUpper(strings.ReplaceAll(flag.Name, "-", "_"))
		if value := os.Getenv(variable); value != "" && !flag.Changed && err == nil {
			if err = flags.Set(flag.Name, value); err != nil {
				err = fmt.Errorf("%s: %w", variable, err)
			}
		}
	})
	return err
}

func oneArgument(what string) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		if len(args) != 1 {
			return fmt.Errorf("%s takes one argument, %s, and was given %d; see %[1]s --help", cmd.CommandPath(), what, len(args))
		}
		return nil
	}
}

func noArguments(cmd *cobra.Command, args []string) error {
	if len(args) > 0 {
		return fmt.Errorf("%s takes only flags, not %q; see %[1]s --help", cmd.CommandPath(), args[0])
	}
	return nil
}

// server is the flags of the commands that talk to a queue manager.
type server struct {
	address      string
	dialer       client.Dialer
	cmd          *cobra.Command
	passwordFile string
}

func (s *server) register(cmd *cobra.Command) {
	s.cmd, s.dialer.Application = cmd, cmd.Name()
	cmd.ValidArgsFunction = s.completeArgument
	cmd.Flags().StringVar(&s.address, "server", "", "the queue manager's --listen address `HOST:PORT`, or a list (default: $MQSERVER, $MQCCDTURL, or "+defaultAddress+")")
	cmd.Flags().StringVar(&s.dialer.Manager, "connect-to", "", "the `NAME` that the queue manager must have, or *GROUP in the connection table")
	cmd.Flags().StringVar(&s.dialer.Certs, "certs", "", "the folder `DIR` with ca.crt, client.crt and client.key")
	cmd.Flags().StringVar(&s.dialer.Channel, "channel", "", "the `NAME` of the SVRCONN to connect through")
	cmd.Flags().StringVarP(&s.dialer.User, "user", "u", "", "log in as `USER`, with the password in --password-file or $CLUSQ_PASSWORD, or asked for")
	cmd.Flags().StringVar(&s.passwordFile, "password-file", "", "a `FILE` whose first line is the password of --user")
}

// findPassword takes none from a flag, which every process on the machine could read.
func (s *server) findPassword() (err error) {
	d := &s.dialer
	switch {
	case d.User == "" && s.passwordFile != "":
		return errors.New("--password-file needs --user")
	case d.User == "":
	case d.Certs == "":
		_, _ = fmt.Fprintln(s.cmd.ErrOrStderr(), "Notice: without --certs the password is not sent, and not checked.")
	case d.Password != "":
	case s.passwordFile != "":
		var data []byte
		if data, err = private.Read(s.passwordFile); err == nil {
			d.Password, err = firstLineOf(bytes.NewReader(data))
		}
	case os.Getenv(passwordVariable) != "":
		d.Password = os.Getenv(passwordVariable)
	case term.IsTerminal(int(os.Stdin.Fd())):
		d.Password, err = askPassword(s.cmd, "Password of "+d.User+": ")
	default:
		return errors.New("--user needs a password; give --password-file, or set " + passwordVariable)
	}
	return err
}

func (s *server) registerReconnect(cmd *cobra.Command) {
	cmd.Flags().DurationVar(&s.dialer.Reconnect, "reconnect", 0, "if the connection breaks, try to make it again for this `DURATION`")
}

func (s *server) dial(ctx context.Context, address string) (*client.Conn, error) {
	if err := s.findPassword(); err != nil {
		return nil, err
	}
	connecting, cancel := context.WithTimeout(ctx, connectTimeout*time.Duration(1+strings.Count(address, ",")))
	defer cancel()
	dialer := s.dialer
	dialer.Application, dialer.Reconnect = "clusq "+dialer.Application, cmp.Or(dialer.Reconnect, client.NoReconnect)
	return dialer.Dial(connecting, address)
}

func (s *server) with(ctx context.Context, use func(*client.Conn) error) error {
	conn, err := s.dial(ctx, s.address)
	if err != nil {
		return err
	}
	return errors.Join(use(conn), conn.Close())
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
