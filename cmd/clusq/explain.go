package main

import (
	"cmp"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/clusq/clusq/client"
	"github.com/clusq/clusq/internal/mqsc"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

// inquiryOptions is the flags that describe a put to ask about.
type inquiryOptions struct {
	putOptions
	body string
}

func (o *inquiryOptions) register(cmd *cobra.Command) {
	o.server.register(cmd)
	flags := cmd.Flags()
	flags.StringVar(&o.manager, "qmgr", "", "address the queue manager with this `NAME`")
	flags.StringVar(&o.key, "key", "", "the message's `KEY`")
	flags.StringVar(&o.body, "body", "", "the message's `TEXT`, for a workload exit")
	flags.StringArrayVar(&o.properties, "property", nil, "a text property, `KEY=VALUE`, for a workload exit; may repeat")
}

func (o *inquiryOptions) ask(cmd *cobra.Command, queue string, ask func(*client.Conn, client.TrialPut) error) error {
	sample, err := o.message()
	if err != nil {
		return err
	}
	sample.Body = []byte(o.body)
	return o.with(cmd.Context(), func(conn *client.Conn) error {
		return ask(conn, client.TrialPut{Queue: queue, Manager: o.manager, Sample: sample})
	})
}

func newExplain() *cobra.Command {
	var o inquiryOptions
	cmd := &cobra.Command{
		Use:   "explain QUEUE",
		Short: "Say where a put would go, and why",
		Long: `Show each step of name resolution, each instance that could take the message, the rule that removes it,
and the shares of those that are left. Nothing is sent, and no counter moves. The exit status is 1 if the put would fail.`,
		Example: "  clusq explain ORDERS --server 127.0.0.1:1416",
		Args:    oneArgument("the queue's name"),
		RunE: func(cmd *cobra.Command, args []string) error {
			return o.ask(cmd, args[0], func(conn *client.Conn, put client.TrialPut) error {
				explanation, err := conn.Explain(cmd.Context(), put)
				switch {
				case explanation == nil:
					return err
				case o.json:
					return cmp.Or(writeJSON(cmd.OutOrStdout(), explanation), err)
				}
				return cmp.Or(writeExplanation(cmd.OutOrStdout(), explanation, o.key != ""), err)
			})
		},
	}
	o.register(cmd)
	cmd.Flags().BoolVar(&o.json, "json", false, "print it as JSON")
	return cmd
}

var bindingTexts = map[clusqv1.Binding]string{
	clusqv1.Binding_BINDING_OPEN:      "once for each open: DEFBIND(OPEN)",
	clusqv1.Binding_BINDING_NOT_FIXED: "for each message: DEFBIND(NOTFIXED)",
	clusqv1.Binding_BINDING_GROUP:     "once for each group: DEFBIND(GROUP)",
}

func writeExplanation(out io.Writer, e *clusqv1.ExplainResponse, keyed bool) error {
	p := newPage(out)
	for i, step := range e.GetSteps() {
		p.line("%d. %s.", i+1, step)
	}
	switch {
	case len(e.GetCandidates()) <= 1:
	case keyed:
		p.line("An instance is chosen by the key, whatever DEFBIND says.")
	default:
		p.line("An instance is chosen %s.", bindingTexts[e.GetBinding()])
	}
	if len(e.GetCandidates()) > 0 {
		p.line("")
		p.line("QMGR\tCHANNEL\tSTATE\tWEIGHT\tSHARE\tREMOVED BECAUSE")
	}
	for _, c := range e.GetCandidates() {
		share := "-"
		if c.GetRemovedBy() == "" {
			share = strings.TrimSuffix(fmt.Sprintf("%.1f", 100*c.GetShare()), ".0") + "%"
		}
		p.line("%s\t%s\t%s\t%d\t%s\t%s", cmp.Or(c.GetQueueManager(), "-"), cmp.Or(c.GetChannel(), "-"), c.GetState(), c.GetWeight(), share, c.GetRemovedBy())
	}
	return p.Flush()
}

func newTrace() *cobra.Command {
	var (
		o    inquiryOptions
		wait time.Duration
	)
	cmd := &cobra.Command{
		Use:   "trace QUEUE",
		Short: "Follow a probe to a queue",
		Long: `Send a probe the way that a message would go, and print each hop, with the time until its word came back.
No application sees the probe. The exit status is 1 unless it reaches a queue that would take a message.`,
		Example: "  clusq trace ORDERS --server 127.0.0.1:1416",
		Args:    oneArgument("the queue's name"),
		RunE: func(cmd *cobra.Command, args []string) error {
			if wait < time.Millisecond {
				return fmt.Errorf("--wait is %v; give the probe some time, such as 10s", wait)
			}
			return o.ask(cmd, args[0], func(conn *client.Conn, put client.TrialPut) error {
				return conn.Trace(cmd.Context(), put, client.TraceOptions{Wait: wait, Visit: func(r *clusqv1.TraceResponse) {
					hop, from := r.GetHop(), ""
					if hop.GetChannel() != "" {
						from = "takes it from channel " + hop.GetChannel() + ", "
					}
					line := fmt.Sprintf("%9.1f ms  %s %s%s", float64(r.GetElapsedMicros())/1000, hop.GetQueueManager(), from, hop.GetAction())
					_, _ = fmt.Fprintln(cmd.OutOrStdout(), mqsc.Printable(line)) // The exit status says how it ended.
				}})
			})
		},
	}
	o.register(cmd)
	cmd.Flags().DurationVar(&wait, "wait", 10*time.Second, "the `DURATION` for which the probe lives")
	return cmd
}
