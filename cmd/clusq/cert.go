package main

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/clusq/clusq/client"
	"github.com/clusq/clusq/internal/mqsc"
	"github.com/clusq/clusq/internal/name"
	"github.com/clusq/clusq/internal/pki"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

const (
	day                        = 24 * time.Hour
	authorityDays, issuingDays = 3650, 365
)

var loopback = []string{"localhost", "127.0.0.1", "::1"}

func newCert() *cobra.Command {
	return group("cert", "Make, show and revoke certificates", `  clusq cert ca ca
  clusq cert node LONDON --ca ca --host london.example.com --out london
  clusq cert client admin --ca ca --out admin`,
		newCertAuthority(), newCertNode(), newCertClient(), newCertLab(), newCertShow(), newCertRevoke())
}

// lifetime is --days.
type lifetime struct{ days float64 }

func (l *lifetime) register(cmd *cobra.Command, days float64) {
	cmd.Flags().Float64Var(&l.days, "days", days, "it expires after `N` days")
	cmd.PreRunE = func(*cobra.Command, []string) error {
		if math.IsNaN(l.days) || l.days <= 0 || l.days > 10*authorityDays {
			return errors.New("--days takes a number above 0, up to 36500")
		}
		return nil
	}
}

func (l *lifetime) duration() time.Duration { return time.Duration(l.days * float64(day)) }

func newCertAuthority() *cobra.Command {
	var life lifetime
	cmd := &cobra.Command{
		Use: "ca DIR", Short: "Make an authority, which signs the other certificates", Example: "  clusq cert ca ca", Args: oneArgument("a folder"),
		Long: "Make an authority: ca.crt and ca.key. Whoever has ca.key can make an administrator, so keep it off the queue managers' machines.",
		RunE: func(cmd *cobra.Command, args []string) error {
			if _, err := pki.NewAuthority(args[0], life.duration()); err != nil {
				return err
			}
			return showCertificate(cmd.OutOrStdout(), filepath.Join(args[0], pki.AuthorityFile))
		},
	}
	life.register(cmd, authorityDays)
	return cmd
}

// newIssuing completes a command that signs one certificate.
func newIssuing(cmd *cobra.Command, role string, issue func(a *pki.Authority, dir, holder string, life time.Duration) (*pki.Holder, error)) *cobra.Command {
	var (
		life          lifetime
		authority, to string
	)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if authority == "" || to == "" {
			return fmt.Errorf("%s needs --ca, the authority's folder, and --out, the folder to write", cmd.CommandPath())
		}
		a, err := pki.OpenAuthority(authority)
		if err == nil {
			_, err = issue(a, to, args[0], life.duration())
		}
		if err != nil {
			return err
		}
		return showCertificate(cmd.OutOrStdout(), filepath.Join(to, role+".crt"))
	}
	life.register(cmd, issuingDays)
	cmd.Flags().StringVar(&authority, "ca", "", "the authority's folder `DIR`")
	cmd.Flags().StringVar(&to, "out", "", "the folder `DIR` to write, for --certs; an earlier certificate of the same name there is renewed")
	return cmd
}

func newCertNode() *cobra.Command {
	var hosts []string
	cmd := newIssuing(&cobra.Command{
		Use: "node NAME", Short: "Make or renew a queue manager's certificate", Args: oneArgument("the queue manager's name"),
		Example: "  clusq cert node LONDON --ca ca --host london.example.com,127.0.0.1 --out london",
	}, pki.Node, func(a *pki.Authority, dir, manager string, life time.Duration) (*pki.Holder, error) {
		return a.IssueNode(dir, manager, hosts, life)
	})
	cmd.Flags().StringSliceVar(&hosts, "host", loopback, "each `HOST` name or IP address at which clients reach it")
	return cmd
}

func newCertClient() *cobra.Command {
	return newIssuing(&cobra.Command{
		Use: "client USER", Short: "Make or renew a user's certificate; admin administers", Args: oneArgument("the user's name"),
		Example: "  clusq cert client admin --ca ca --out admin",
	}, pki.Client, (*pki.Authority).IssueClient)
}

func newCertLab() *cobra.Command {
	var authority, to string
	cmd := &cobra.Command{
		Use: "lab NAME...", Short: "Make all the certificates of a trial cluster", Example: "  clusq cert lab LONDON PARIS --ca ca --out certs",
		Long: `Make an authority if there is none, and for each queue manager the folder OUT/NAME. That has its
certificate, for loopback and for its name as a host name, and one of the user admin.
Certificates that have over a month left are kept.`,
		RunE: func(_ *cobra.Command, managers []string) error {
			if authority == "" || to == "" || len(managers) == 0 {
				return errors.New("clusq cert lab needs the queue managers' names, --ca and --out")
			}
			a, err := pki.NewAuthority(authority, authorityDays*day)
			if errors.Is(err, fs.ErrExist) {
				a, err = pki.OpenAuthority(authority)
			}
			for _, manager := range managers {
				dir := filepath.Join(to, folderFor(manager))
				if err == nil && !lasts(dir, authority, pki.Node) {
					_, err = a.IssueNode(dir, manager, append([]string{strings.ToLower(manager)}, loopback...), issuingDays*day)
				}
				if err == nil && !lasts(dir, authority, pki.Client) {
					_, err = a.IssueClient(dir, "admin", issuingDays*day)
				}
			}
			return err
		},
	}
	cmd.Flags().StringVar(&authority, "ca", "", "the authority's folder `DIR`")
	cmd.Flags().StringVar(&to, "out", "", "the folder `DIR` for the queue managers' folders")
	return cmd
}

func lasts(dir, authority, role string) bool {
	holder, err := pki.ReadHolder(filepath.Join(dir, role+".crt"))
	signer, errSigner := pki.ReadHolder(filepath.Join(authority, pki.AuthorityFile))
	return err == nil && errSigner == nil && holder.Chain[0].CheckSignatureFrom(signer.Chain[0]) == nil && time.Until(holder.Chain[0].NotAfter) > 31*day
}

// certificatesAt takes a file, or a folder for --certs.
func certificatesAt(path string) (files []string) {
	for _, role := range []string{pki.Node, pki.Client} {
		if _, err := os.Stat(filepath.Join(path, role+".crt")); err == nil {
			files = append(files, filepath.Join(path, role+".crt"))
		}
	}
	if info, err := os.Stat(path); files == nil && err == nil && info.IsDir() {
		return []string{filepath.Join(path, pki.AuthorityFile)}
	} else if files == nil {
		return []string{path}
	}
	return files
}

func showCertificate(out io.Writer, path string) error {
	holder, err := pki.ReadHolder(path)
	if err != nil {
		return err
	}
	c, whose := holder.Chain[0], holder.String()
	if c.IsCA {
		whose = fmt.Sprintf("authority %q", holder.Name)
	}
	if hosts := c.DNSNames; holder.Manager {
		for _, ip := range c.IPAddresses {
			hosts = append(hosts, ip.String())
		}
		whose += " at " + strings.Join(hosts, ", ")
	}
	_, err = fmt.Fprintln(out, mqsc.Printable(fmt.Sprintf("%s: %s, serial %s, expires %s", path, whose, holder.Serial(), c.NotAfter.Format(time.RFC3339))))
	return err
}

func newCertShow() *cobra.Command {
	return &cobra.Command{
		Use: "show PATH", Short: "Say whose a certificate is, and when it expires", Example: "  clusq cert show london", Args: oneArgument("a certificate or its folder"),
		RunE: func(cmd *cobra.Command, args []string) (err error) {
			for _, file := range certificatesAt(args[0]) {
				err = errors.Join(err, showCertificate(cmd.OutOrStdout(), file))
			}
			return err
		},
	}
}

func newCertRevoke() *cobra.Command {
	var to server
	cmd := &cobra.Command{
		Use: "revoke PATH", Short: "Revoke a certificate for the whole cluster", Args: oneArgument("a certificate or its folder"),
		Long:    "Revoke a certificate in each cluster whose full repository --server holds. The authority's folder has a copy of each in issued/.",
		Example: "  clusq cert revoke ca/issued/PARIS-5C0F.crt --server london:1414 --certs admin",
		RunE: func(cmd *cobra.Command, args []string) error {
			files := certificatesAt(args[0])
			holder, err := pki.ReadHolder(files[0])
			switch {
			case err != nil:
				return err
			case len(files) > 1:
				return fmt.Errorf("that could mean %s; name one", strings.Join(files, " or "))
			case holder.Chain[0].IsCA:
				return fmt.Errorf("%s is an authority's; to stop trusting it, take it out of each queue manager's ca.crt", files[0])
			}
			return to.with(cmd.Context(), func(conn *client.Conn) error { return revoke(cmd, conn, holder) })
		},
	}
	to.register(cmd)
	return cmd
}

func revoke(cmd *cobra.Command, conn *client.Conn, holder *pki.Holder) error {
	status, err := conn.Status(cmd.Context())
	if err != nil {
		return err
	}
	err = fmt.Errorf("%s holds no full repository; give --server one that does or, outside a cluster, list the certificate in ca.crl", conn.Manager())
	for _, cluster := range status.GetClusters() {
		if !cluster.GetFullRepository() {
			continue
		}
		description := mqsc.Parameter{Keyword: "DESCR", Values: []string{fmt.Sprintf("%.128s", holder)}}
		var response *clusqv1.CommandResponse
		if response, err = conn.Command(cmd.Context(), fmt.Sprintf("SET CLUSAUTH(%s) TYPE(REVOKED) SERIAL(%s) %v", name.Quote(cluster.GetName()), holder.Serial(), description)); err != nil {
			return err
		}
		if response.GetOutcome() != clusqv1.Outcome_OUTCOME_DONE {
			return &client.Error{Reason: client.Reason(response.GetReason()), Cause: response.GetReplies()[0].GetText()}
		}
		if _, err = fmt.Fprintf(cmd.OutOrStdout(), "The certificate of %v, serial %s, is revoked in cluster %s.\n", holder, holder.Serial(), cluster.GetName()); err != nil {
			return err
		}
	}
	return err
}
