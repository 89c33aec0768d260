package main

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/clusq/clusq/internal/name"
	"github.com/clusq/clusq/internal/users"
)

func newUser() *cobra.Command {
	return group("user", "Keep the file of users, groups and passwords", `  clusq user add fred --group payments --certs london
  clusq user list --certs london`, newUserAdd(), newUserRemove(), newUserList())
}

// userFile is the flags that name the file, as clusq serve has them.
type userFile struct{ file, certs string }

func (u *userFile) register(cmd *cobra.Command) *cobra.Command {
	cmd.Flags().StringVar(&u.file, "users", "", "the `FILE` of users (default: users in --certs)")
	cmd.Flags().StringVar(&u.certs, "certs", "", "the queue manager's folder of certificates `DIR`")
	return cmd
}

func (u *userFile) path() (string, error) {
	if u.file == "" && u.certs == "" {
		return "", errors.New("name the file with --users, or the queue manager's certificates with --certs")
	}
	if _, err := os.Stat(u.certs); err != nil && u.file == "" {
		return "", fmt.Errorf("--certs: %w; give the folder that the queue manager is started with", err)
	}
	return cmp.Or(u.file, filepath.Join(u.certs, users.FileName)), nil
}

func (u *userFile) edit(change func(users.File) error) error {
	path, err := u.path()
	if err != nil {
		return err
	}
	return users.Edit(path, change)
}

func newPassword(cmd *cobra.Command) (hash users.Hash, err error) {
	var password, again string
	if !term.IsTerminal(int(os.Stdin.Fd())) {
		password, err = firstLineOf(interruptible(cmd.Context(), cmd.InOrStdin()))
	} else if password, err = askPassword(cmd, "New password: "); err == nil {
		if again, err = askPassword(cmd, "Once more: "); err == nil && again != password {
			err = errors.New("the two passwords differ, and nothing was changed")
		}
	}
	if err != nil {
		return hash, err
	}
	if hash, err = users.NewHash(password, users.Rounds); err != nil {
		return hash, fmt.Errorf("%w; give one on standard input, or --no-password", err)
	}
	return hash, nil
}

func newUserAdd() *cobra.Command {
	var (
		file                     userFile
		groups                   []string
		noPassword, keepPassword bool
	)
	cmd := &cobra.Command{
		Use: "add USER", Short: "Add a user, or change one's password or groups", Args: oneArgument("the user's name"),
		Long: `Add a user, or change one. The password is asked for, or is the first line of standard input.
A running queue manager sees the change at the next login. The group mqm administers.`,
		Example: "  clusq user add fred --group payments --certs london\n  clusq user add app --no-password --group payments --certs london",
		RunE: func(cmd *cobra.Command, args []string) error {
			_, err := file.path()
			for _, group := range groups {
				err = cmp.Or(err, users.CheckGroup(group))
			}
			var hash users.Hash
			if err = cmp.Or(name.CheckUser(args[0]), err); err == nil && !noPassword && !keepPassword {
				hash, err = newPassword(cmd)
			}
			if err != nil {
				return err
			}
			return file.edit(func(all users.File) error {
				user := all[args[0]]
				if !keepPassword {
					user.Password = hash
				}
				if cmd.Flags().Changed("group") {
					user.Groups = groups
				}
				all[args[0]] = user
				return nil
			})
		},
	}
	cmd.Flags().StringSliceVar(&groups, "group", nil, "each `GROUP` of the user, in place of those that it has; '' for none")
	cmd.Flags().BoolVar(&noPassword, "no-password", false, "the user has only a certificate")
	cmd.Flags().BoolVar(&keepPassword, "keep-password", false, "change only the groups")
	cmd.MarkFlagsMutuallyExclusive("no-password", "keep-password")
	return file.register(cmd)
}

func newUserRemove() *cobra.Command {
	var file userFile
	return file.register(&cobra.Command{
		Use: "remove USER", Short: "Remove a user's password and groups", Example: "  clusq user remove fred --certs london", Args: oneArgument("the user's name"),
		Long: "Remove a user's password and groups. REFRESH SECURITY ends its connections. A certificate of its name works until it is revoked.",
		RunE: func(_ *cobra.Command, args []string) error {
			return file.edit(func(all users.File) error {
				if _, known := all[args[0]]; !known {
					return fmt.Errorf("user %q not found%s; clusq user list shows them", args[0], name.Suggest(args[0], maps.Keys(all)))
				}
				delete(all, args[0])
				return nil
			})
		},
	})
}

func newUserList() *cobra.Command {
	var file userFile
	return file.register(&cobra.Command{
		Use: "list", Short: "List the users, each with how it logs in and its groups", Example: "  clusq user list --certs london", Args: noArguments,
		RunE: func(cmd *cobra.Command, _ []string) error {
			path, err := file.path()
			if err != nil {
				return err
			}
			all, err := users.Read(path)
			for _, user := range slices.Sorted(maps.Keys(all)) {
				proof := "password"
				if all[user].Password == (users.Hash{}) {
					proof = "certificate"
				}
				if _, err = fmt.Fprintf(cmd.OutOrStdout(), "%s\t%s\t%s\n", user, proof, strings.Join(all[user].Groups, ",")); err != nil {
					break
				}
			}
			return err
		},
	})
}
