package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/clusq/clusq/client"
	"github.com/clusq/clusq/internal/name"
	"github.com/clusq/clusq/internal/nearby"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

// newProgram returns the command that the binary is, by the name that it was called by.
func newProgram(path string) *cobra.Command {
	if strings.TrimSuffix(filepath.Base(path), ".exe") == "runmqsc" {
		return newRunmqsc()
	}
	return newRoot()
}

type runmqscOptions struct {
	mqscOptions
	asClient, zOS, local, noManager, usage bool
	via                                    string
	waitSeconds                            uint32
}

func newRunmqsc() *cobra.Command {
	var options runmqscOptions
	cmd := &cobra.Command{
		Use:   "runmqsc [QMNAME]",
		Short: "Run MQSC commands on a clusq queue manager",
		Long: `Run MQSC commands on the clusq queue manager of that name on this machine, or with no name
on the only one. This is clusq mqsc, called through a link named runmqsc.

The exit status is 0 if all were done, 10 if some failed, and 20 if the script could not be run.`,
		Example:       "  runmqsc LONDON < queues.mqsc\n  echo 'DISPLAY QMGR' | runmqsc -w 30 -m LONDON PARIS",
		Args:          cobra.ArbitraryArgs,
		SilenceErrors: true, SilenceUsage: true,
		CompletionOptions: cobra.CompletionOptions{DisableDefaultCmd: true},
		RunE: func(cmd *cobra.Command, args []string) error {
			if options.usage {
				return cmd.Help()
			}
			if err := options.prepare(cmd, args); err != nil {
				return &exitError{exitNotRun, err}
			}
			return options.run(cmd)
		},
	}
	options.registerScript(cmd)
	flags := cmd.Flags()
	flags.BoolVarP(&options.asClient, "client", "c", false, "connect by $MQSERVER or $MQCCDTURL")
	flags.Lookup("user").Usage = "the `USER`; the first line of redirected input is the password"
	flags.Uint32VarP(&options.waitSeconds, "reply-seconds", "w", 0, "QMNAME may be any member of the cluster; wait this many `SECONDS` for each reply")
	flags.StringVarP(&options.via, "via", "m", "", "with -w, the queue manager `NAME` on this machine whose clusters are searched")
	flags.BoolVarP(&options.usage, "usage", "?", false, "the same as --help")
	for letter, given := range map[string]*bool{"x": &options.zOS, "l": &options.local, "n": &options.noManager} {
		flags.BoolVarP(given, "refused-"+letter, letter, false, "")
		flags.Lookup("refused-" + letter).Hidden = true
	}
	return cmd
}

func (o *runmqscOptions) prepare(cmd *cobra.Command, args []string) (err error) {
	switch {
	case len(args) > 1:
		return fmt.Errorf("runmqsc takes one queue manager's name, and was given %d; give a script with -f or on standard input", len(args))
	case o.zOS || o.local:
		return errors.New("-x and -l are for z/OS queue managers, which clusq cannot reach; leave them out")
	case o.noManager:
		return errors.New("-n edits a binary channel table, which clusq does not read; write a JSON table, as docs/applications.md shows")
	case o.via != "" && o.waitSeconds == 0:
		return errors.New("-m needs -w SECONDS")
	case o.via != "" && (o.asClient || o.serverGiven()):
		return errors.New("-m names a queue manager on this machine, and -c or --server another way to connect; keep one")
	case len(args) == 1:
		o.dialer.Manager = args[0]
	}
	o.patience = time.Duration(o.waitSeconds) * time.Second
	if o.dialer.User != "" {
		o.passwordFirst = o.file == "" && o.passwordFile == "" && os.Getenv(passwordVariable) == "" && !term.IsTerminal(int(os.Stdin.Fd()))
	}
	// CLUSQ_SERVER yields to a queue manager of the right name here, and --server does not.
	if o.check || o.asClient || o.serverGiven() || o.address != "" && o.dialer.Manager == "" {
		return nil
	}
	address, err := findNearby(o.dialer.Manager)
	if o.via != "" || err != nil && o.patience > 0 {
		address, err = o.findMember(cmd.Context())
	}
	if err == nil {
		o.address = address
	} else if o.address == "" {
		return err
	}
	return nil
}

// serverGiven tells --server from CLUSQ_SERVER.
func (o *runmqscOptions) serverGiven() bool {
	return o.address != "" && o.address != os.Getenv("CLUSQ_SERVER")
}

// findNearby returns the address of the queue manager of that name on this machine; for "", of the only one.
func findNearby(manager string) (string, error) {
	running, err := nearby.List()
	if err != nil {
		return "", fmt.Errorf("%w; give its address with --server", err)
	}
	var names, found, addresses []string
	for _, m := range running {
		names = append(names, m.Name)
		if manager == "" || m.Name == manager {
			found, addresses = append(found, m.Name+" at "+m.Address), append(addresses, m.Address)
		}
	}
	switch {
	case len(found) == 1:
		return addresses[0], nil
	case len(found) > 1:
		return "", fmt.Errorf("that could mean %.400s; choose one by its name, or with --server", strings.Join(found, " or "))
	case manager == "":
		return "", errors.New("AMQ8146E: no queue manager is running on this machine; start one with clusq serve, or give an address with --server")
	}
	return "", fmt.Errorf("AMQ8146E: queue manager %s is not running on this machine%s; start it with clusq serve, or give its address with --server",
		manager, name.Suggest(manager, slices.Values(names)))
}

// findMember asks a queue manager on this machine where a member is, and then that one's full repositories.
func (o *runmqscOptions) findMember(ctx context.Context) (string, error) {
	address, err := findNearby(o.via)
	if err != nil {
		return "", err
	}
	members, err := o.membersKnownAt(ctx, address)
	for _, repository := range slices.Clone(members) {
		if repository.GetFullRepository() && o.addressIn(members) == "" {
			more, failure := o.membersKnownAt(ctx, strings.Join(repository.GetAddresses(), ","))
			members, err = append(members, more...), errors.Join(err, failure)
		}
	}
	if found := o.addressIn(members); found != "" {
		return found, nil
	}
	return "", errors.Join(fmt.Errorf("AMQ8146E: no queue manager %q is known in the clusters of the one at %s; DISPLAY CLUSQMGR(*) on a full repository lists them", o.dialer.Manager, address), err)
}

func (o *runmqscOptions) addressIn(members []*clusqv1.MemberStatus) string {
	for _, member := range members {
		if member.GetName() == o.dialer.Manager {
			return strings.Join(member.GetAddresses(), ",")
		}
	}
	return ""
}

func (o *runmqscOptions) membersKnownAt(ctx context.Context, address string) (members []*clusqv1.MemberStatus, err error) {
	ctx, cancel := context.WithTimeout(ctx, connectTimeout)
	defer cancel()
	asked := o.server
	asked.address, asked.dialer.Manager = address, ""
	if o.passwordFirst {
		asked.dialer.User = "" // The password has yet to be read, so the certificate must do.
	}
	err = asked.with(ctx, func(conn *client.Conn) error {
		status, err := conn.Status(ctx)
		for _, cluster := range status.GetClusters() {
			members = append(members, cluster.GetMembers()...)
		}
		return err
	})
	return members, err
}
