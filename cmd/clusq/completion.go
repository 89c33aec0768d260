package main

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/clusq/clusq/client"
	"github.com/clusq/clusq/internal/name"
)

// completionPatience bounds how long a Tab can hold up the shell.
const completionPatience = time.Second

var flagWords = map[string][]string{
	"bind": {"open", "notfixed", "group"}, "gossip": {"lan", "wan"}, "log-format": {"text", "json"}, "log-level": {"debug", "info", "warn", "error"},
}

// addCompletion is called once root has all its commands.
func addCompletion(root *cobra.Command) {
	describeFlags(root)
	root.InitDefaultCompletionCmd()
	completion, _, _ := root.Find([]string{"completion"})
	completion.Short = "Print a script with which a shell completes commands, flags and queue names"
	completion.Example = "  source <(clusq completion bash)"
	completion.Args, completion.RunE = cobra.ArbitraryArgs, runGroup
	for _, shell := range completion.Commands() {
		shell.Example = "  clusq completion " + shell.Name()
	}
}

// describeFlags goes by the word that a flag's help has for its value.
func describeFlags(cmd *cobra.Command) {
	cmd.Flags().VisitAll(func(flag *pflag.Flag) {
		complete := cobra.FixedCompletions(flagWords[flag.Name], cobra.ShellCompDirectiveNoFileComp)
		switch value, _ := pflag.UnquoteUsage(flag); value {
		case "", "FILE":
			return
		case "DIR", "NEW":
			complete = cobra.FixedCompletions(nil, cobra.ShellCompDirectiveFilterDirs)
		}
		_ = cmd.RegisterFlagCompletionFunc(flag.Name, complete) // It fails only if the flag has one.
	})
	for _, sub := range cmd.Commands() {
		describeFlags(sub)
	}
}

// completeArgument goes by the word that the command's usage has for its argument.
func (s *server) completeArgument(cmd *cobra.Command, args []string, typed string) (words []string, _ cobra.ShellCompDirective) {
	_, argument, _ := strings.Cut(cmd.Use, " ")
	argument = strings.Trim(argument, "[]")
	switch {
	case cmd.Name() == "dlq" && slices.Equal(args, []string{"forward"}):
		words = s.displayed(cmd, "QUEUE", "QUEUE", "QCLUSTER")
	case len(args) > 0:
	case argument == "FILE" || argument == "PATH":
		return nil, cobra.ShellCompDirectiveDefault
	case argument == "QUEUE" && (cmd.Name() == "get" || cmd.Name() == "trigger-monitor"):
		words = s.displayed(cmd, "QUEUE", "QLOCAL", "QALIAS")
	case argument == "QUEUE":
		words = s.displayed(cmd, "QUEUE", "QUEUE", "QCLUSTER")
	case argument == "CLUSTER":
		words = s.displayed(cmd, "CLUSTER", "CLUSQMGR")
	case cmd.Name() == "dlq":
		words = []string{"list", "retry", "forward", "discard"}
	}
	words = slices.DeleteFunc(words, func(word string) bool {
		return !strings.HasPrefix(word, typed) || typed == "" && strings.HasPrefix(word, "SYSTEM.")
	})
	return slices.Compact(slices.Sorted(slices.Values(words))), cobra.ShellCompDirectiveNoFileComp
}

// displayed gives an attribute of all the objects of some types. It asks for no password, and gives nothing on a failure.
func (s *server) displayed(cmd *cobra.Command, keyword string, subjects ...string) (values []string) {
	if readEnvironment(cmd.Flags()) != nil || s.dialer.User != "" {
		return nil
	}
	ctx, cancel := context.WithTimeout(cmd.Context(), completionPatience)
	defer cancel()
	_ = s.with(ctx, func(conn *client.Conn) error {
		for _, subject := range subjects {
			response, _ := conn.Command(ctx, "DISPLAY "+subject+"(*)")
			for _, reply := range response.GetReplies() {
				for _, attribute := range reply.GetAttributes() {
					// A shell may evaluate what it is given, and a valid name has nothing that it would obey.
					if attribute.GetName() == keyword && name.Check(attribute.GetText(), name.MaxLength) == nil {
						values = append(values, attribute.GetText())
					}
				}
			}
		}
		return nil
	})
	return values
}
