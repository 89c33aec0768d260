package main

import (
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/clusq/clusq/client"
	"github.com/clusq/clusq/internal/doctor"
	"github.com/clusq/clusq/internal/plural"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

func newDoctor() *cobra.Command {
	var (
		target         server
		asJSON, strict bool
	)
	cmd := &cobra.Command{
		Use:   "doctor",
		Short: "Say what is wrong or risky in a cluster, and how to mend it",
		Long: `Have one queue manager examine every member of its clusters, and print each error and warning with the
command that mends it. Nothing is changed. The exit status is 1 if there is an error.`,
		Example: "  clusq doctor --server 127.0.0.1:1415",
		Args:    noArguments,
		RunE: func(cmd *cobra.Command, _ []string) error {
			var diagnosis *clusqv1.DoctorResponse
			err := target.with(cmd.Context(), func(conn *client.Conn) (err error) {
				diagnosis, err = conn.Doctor(cmd.Context())
				return err
			})
			if err == nil && asJSON {
				err = writeJSON(cmd.OutOrStdout(), diagnosis)
			} else if err == nil {
				err = writeDiagnosis(cmd.OutOrStdout(), diagnosis, credentialFlags(target))
			}
			if err == nil && slices.ContainsFunc(diagnosis.GetFindings(), func(f *clusqv1.Finding) bool { return strict || isError(f) }) {
				return &exitError{status: 1}
			}
			return err
		},
	}
	target.register(cmd)
	cmd.Flags().BoolVar(&asJSON, "json", false, "print it as JSON")
	cmd.Flags().BoolVar(&strict, "strict", false, "exit 1 on a warning too")
	return cmd
}

func isError(f *clusqv1.Finding) bool { return f.GetSeverity() == clusqv1.Severity_SEVERITY_ERROR }

func writeDiagnosis(out io.Writer, diagnosis *clusqv1.DoctorResponse, credentials string) error {
	p, errors := newPage(out), 0
	for _, f := range diagnosis.GetFindings() {
		if isError(f) {
			errors++
		}
		p.line("%s %s", lastWord(f.GetSeverity()), strings.TrimSuffix(f.GetCheck()+" at "+abridged(f.GetQueueManagers()), " at "))
		p.line("  %s.", capitalised(f.GetText()))
		for _, cure := range f.GetCures() {
			p.cure(cure, credentials)
		}
		p.line("")
	}
	scope := "the queue manager, which is in no cluster"
	if clusters := diagnosis.GetClusters(); len(clusters) > 0 {
		scope = fmt.Sprintf("%d of %s of %s", diagnosis.GetAnswered(), plural.Of(int(diagnosis.GetMembers()), "member", "members"), strings.Join(clusters, ", "))
	}
	verdict := "nothing is wrong"
	if found := len(diagnosis.GetFindings()); found > 0 {
		verdict = plural.Of(errors, "error", "errors") + ", " + plural.Of(found-errors, "warning", "warnings")
	}
	p.line("Examined %s: %s.", scope, verdict)
	return p.Flush()
}

// credentialFlags lets a cure be run by whoever has asked for it.
func credentialFlags(s server) (flags string) {
	for _, flag := range []struct{ name, value string }{{"certs", s.dialer.Certs}, {"channel", s.dialer.Channel}, {"user", s.dialer.User}, {"password-file", s.passwordFile}} {
		if flag.value != "" {
			flags += " --" + flag.name + " " + doctor.ShellWord(flag.value)
		}
	}
	return flags
}

func (p page) cure(cure *clusqv1.Cure, credentials string) {
	line := cure.GetShell()
	if cure.GetMqsc() != "" {
		line = "echo " + doctor.ShellWord(cure.GetMqsc()) + " | clusq mqsc"
		if cure.GetAddress() != "" {
			line += " --server " + doctor.ShellWord(cure.GetAddress())
		}
	}
	if line == "" {
		p.line("  - %s.", capitalised(cure.GetAdvice()))
		return
	}
	if strings.HasSuffix(line, " --server "+doctor.ShellWord(cure.GetAddress())) {
		line += credentials
	}
	if cure.GetQueueManager() != "" {
		line += "  # on " + cure.GetQueueManager()
	}
	p.line("  - %s:", capitalised(cure.GetAdvice()))
	p.line("      %s", line)
}

// capitalised leaves alone a first word that may be a name or a command.
func capitalised(text string) string {
	if word, _, _ := strings.Cut(text, " "); word == "" || word == "clusq" || strings.Trim(word, "abcdefghijklmnopqrstuvwxyz,") != "" {
		return text
	}
	return strings.ToUpper(text[:1]) + text[1:]
}
