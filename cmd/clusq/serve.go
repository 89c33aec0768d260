package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/url"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/clusq/clusq/node"
)

type serveOptions struct {
	config        node.Config
	level, format string
}

func newServe() *cobra.Command {
	var o serveOptions
	cmd := &cobra.Command{
		Use:   "serve NAME",
		Short: "Run a queue manager",
		Long: `Run a queue manager until SIGTERM or Ctrl-C.

--cluster, --repository and --join define what an administrator would type in MQSC: a
CLUSRCVR named TO.<NAME>, REPOS, and a CLUSSDR. Queue managers may start in any order.`,
		Example: `  clusq serve LONDON --cluster INVENTORY --repository
  clusq serve PARIS --listen 127.0.0.1:1415 --http 127.0.0.1:9081 --join 127.0.0.1:1414`,
		Args: oneArgument("the queue manager's name"),
		RunE: func(cmd *cobra.Command, args []string) error { return o.run(cmd, args[0]) },
	}
	flags := cmd.Flags()
	flags.StringVar(&o.config.Data, "data", "", "the folder `DIR` that holds all its state (default ./clusq-data/NAME)")
	flags.StringVar(&o.config.Listen, "listen", defaultAddress, "`HOST:PORT` for clients and other queue managers, TCP and UDP")
	flags.StringVar(&o.config.HTTP, "http", "127.0.0.1:9080", "`HOST:PORT` for the console, REST, /metrics, /healthz and /readyz; empty for none")
	flags.StringVar(&o.config.Advertise, "advertise", "", "`HOST:PORT` at which others reach it (default from --listen)")
	flags.StringSliceVar(&o.config.Join, "join", nil, "`HOST:PORT` of a full repository, or several with commas")
	flags.StringVar(&o.config.Cluster, "cluster", "", "the `NAME` of the cluster to found or join")
	flags.BoolVar(&o.config.Repository, "repository", false, "hold a full repository; without --join, found the cluster")
	flags.StringArrayVar(&o.config.Scripts, "mqsc", nil, "an MQSC `FILE`, or a folder of .mqsc files, to apply at each start; may repeat")
	flags.BoolVar(&o.config.NoChannels, "no-channels", false, "serve clients, but start no channel, repository or gossip, and dial nobody")
	flags.StringVar(&o.config.Certs, "certs", "", "the folder `DIR` with ca.crt, node.crt and node.key: TLS on every port, and every caller must prove who it is")
	flags.StringVar(&o.config.Users, "users", "", "the `FILE` that clusq user keeps (default: users in --certs)")
	flags.StringSliceVar(&o.config.AllowHosts, "allow-host", nil, "a further host `NAME` to which --http answers; * is any characters")
	flags.BoolVar(&o.config.Insecure, "insecure", false, "allow addresses other than loopback without --certs, although nobody is authenticated")
	flags.BoolVar(&o.config.AllowExec, "allow-exec", false, "let SERVICE objects start programs")
	flags.BoolVar(&o.config.Standby, "standby", false, "if another process has the data folder, wait for it, and then take over")
	flags.StringVar((*string)(&o.config.Gossip), "gossip", string(node.GossipLAN), "the `PROFILE` of gossip's timings: lan, or wan for slow links; the same on all members")
	flags.StringVar(&o.level, "log-level", "info", "the lowest `LEVEL` to log: debug, info, warn or error")
	flags.StringVar(&o.format, "log-format", "text", "the `FORMAT` of the log, on standard error: text or json")
	return cmd
}

func (o *serveOptions) run(cmd *cobra.Command, manager string) error {
	log, err := newLog(cmd.ErrOrStderr(), o.format, o.level)
	if err != nil {
		return err
	}
	config := o.config
	config.Name, config.Log = manager, log
	log = log.With("qmgr", config.Name)
	slog.SetDefault(log) // For libraries that use package log.
	if !cmd.Flags().Changed("data") {
		config.Data = filepath.Join("clusq-data", folderFor(config.Name))
	}
	config.Fatal = func(err error) {
		log.Error("the queue manager stops, so that it confirms nothing that the disk lacks", "cause", err)
		os.Exit(1)
	}
	n, err := node.Start(cmd.Context(), config)
	if errors.Is(err, context.Canceled) {
		return nil // It was stopped while it stood by.
	}
	if err == nil {
		<-cmd.Context().Done()
		err = n.Close()
	}
	if err == nil {
		log.Info("the queue manager has stopped")
	} else if o.format == "json" { // A program is reading.
		log.Error("the queue manager has failed", "cause", err)
		return &exitError{status: 1}
	}
	return err
}

func newLog(out io.Writer, format, level string) (*slog.Logger, error) {
	var threshold slog.Level
	if threshold.UnmarshalText([]byte(level)) != nil {
		return nil, fmt.Errorf("--log-level takes debug, info, warn or error, not %q", level)
	}
	switch options := (&slog.HandlerOptions{Level: threshold}); format {
	case "text":
		return slog.New(slog.NewTextHandler(out, options)), nil
	case "json":
		return slog.New(slog.NewJSONHandler(out, options)), nil
	}
	return nil, fmt.Errorf("--log-format takes text or json, not %q", format)
}

// folderFor escapes a name that has slashes or is all dots, so that it stays one folder.
func folderFor(manager string) string {
	folder := url.PathEscape(manager)
	if strings.Trim(folder, ".") == "" {
		folder = strings.ReplaceAll(folder, ".", "%2E")
	}
	return folder
}
