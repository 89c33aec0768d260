package main

import (
	"errors"
	"fmt"
	"os"
	"strconv"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// readEnvironment sets each flag that was not given from CLUSQ_<FLAG>.
func readEnvironment(flags *pflag.FlagSet) (err error) {
	flags.VisitAll(func(flag *pflag.Flag) {
		variable := variableOf(flag.Name)
		if value := os.Getenv(variable); value != "" && !flag.Changed && err == nil {
			if err = flags.Set(flag.Name, value); err != nil {
				err = fmt.Errorf("%s: %w", variable, plainly(err))
			}
		}
	})
	return err
}

func variableOf(flag string) string {
	return "CLUSQ_" + strings.ToUpper(strings.ReplaceAll(flag, "-", "_"))
}

// checkAgrees refuses a flag that says other than the argument which stands for it. The environment gives way.
func checkAgrees(cmd *cobra.Command, flag, argument string) error {
	if value := cmd.Flag(flag).Value.String(); value != "" && value != argument && value != os.Getenv(variableOf(flag)) {
		return fmt.Errorf("the argument is %q, but --%s is %q; give only one of them", argument, flag, value)
	}
	return nil
}

// plainly words the failure to read a flag's value.
func plainly(err error) error {
	failure, is := errors.AsType[*strconv.NumError](err)
	if !is {
		return err
	}
	cause := "it must be a whole number, in digits"
	if failure.Func == "ParseBool" {
		cause = "it must be true or false"
	} else if errors.Is(failure, strconv.ErrRange) {
		cause = "it is out of range"
	}
	return errors.New(strings.Replace(err.Error(), failure.Error(), cause, 1))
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

// group is a command that only holds others.
func group(use, short, example string, commands ...*cobra.Command) *cobra.Command {
	cmd := &cobra.Command{Use: use, Short: short, Example: example, Args: cobra.ArbitraryArgs, RunE: runGroup}
	cmd.AddCommand(commands...)
	return cmd
}

func runGroup(cmd *cobra.Command, args []string) error {
	if len(args) > 0 {
		return fmt.Errorf("%s has no command %q; see %[1]s --help", cmd.CommandPath(), args[0])
	}
	return cmd.Help()
}
