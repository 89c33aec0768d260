package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/clusq/clusq/client"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

type dlqOptions struct {
	server
	reason, queue, id  string
	everything, asJSON bool
}

var dlqActions = map[string]clusqv1.DeadLetterAction{
	"list":    clusqv1.DeadLetterAction_DEAD_LETTER_ACTION_UNSPECIFIED,
	"retry":   clusqv1.DeadLetterAction_DEAD_LETTER_ACTION_RETRY,
	"forward": clusqv1.DeadLetterAction_DEAD_LETTER_ACTION_FORWARD,
	"discard": clusqv1.DeadLetterAction_DEAD_LETTER_ACTION_DISCARD,
}

func newDLQ() *cobra.Command {
	var o dlqOptions
	cmd := &cobra.Command{
		Use:   "dlq [list | retry | forward QUEUE[@MANAGER] | discard]",
		Short: "List, retry, forward or discard dead letters",
		Long: `List the messages on the dead-letter queue by reason and destination. retry puts them to the destination that
they had, forward to another, and discard deletes them. Each move is atomic; a message that cannot be moved stays,
and the exit status is then 1.`,
		Example: `  clusq dlq
  clusq dlq retry --reason 2085 --queue ORDERS
  clusq dlq forward ORDERS.HELD --queue 'ORDERS*'`,
		RunE: func(cmd *cobra.Command, args []string) error {
			for _, filter := range []string{"reason", "queue", "msg-id"} {
				if flag := cmd.Flag(filter); flag.Changed && flag.Value.String() == "" { // As from a shell variable that is not set.
					return fmt.Errorf("--%s is empty, and would narrow nothing; give it a value or leave it out", filter)
				}
			}
			request, err := o.request(args)
			if err != nil {
				return err
			}
			return o.with(cmd.Context(), func(conn *client.Conn) error {
				response, err := conn.DeadLetters(cmd.Context(), request)
				switch {
				case response == nil || err != nil && len(response.GetGroups()) == 0:
					return err
				case len(response.GetGroups()) == 0 && o.id != "" && request.GetAction() != dlqActions["list"]:
					return fmt.Errorf("no message on %s has that id and the other values given; clusq get %[1]s --browse --json shows the ids", response.GetDeadLetterQueue())
				case o.asJSON:
					return cmp.Or(writeJSON(cmd.OutOrStdout(), response), err, stayed(response))
				}
				return cmp.Or(writeDeadLetters(cmd.OutOrStdout(), request.GetAction(), response), err, stayed(response))
			})
		},
	}
	o.register(cmd)
	flags := cmd.Flags()
	flags.StringVar(&o.reason, "reason", "", "only those with this reason `CODE`, such as 2053 or MQRC_Q_FULL")
	flags.StringVar(&o.queue, "queue", "", "only those for the queue with this `NAME`, which may end with an asterisk")
	flags.StringVar(&o.id, "msg-id", "", "only the message with this `ID`")
	// Not --all: a CLUSQ_ALL that is meant for clusq dump would set it.
	flags.BoolVar(&o.everything, "everything", false, "let discard take all of them")
	flags.BoolVar(&o.asJSON, "json", false, "print the result as JSON")
	return cmd
}

// parseReason takes either half of what the list prints. Empty text is no reason.
func parseReason(text string) (clusqv1.Reason, error) {
	if number, err := strconv.ParseInt(text, 10, 32); text == "" || err == nil && number > 0 {
		return clusqv1.Reason(number), nil
	}
	for number := range clusqv1.Reason_name {
		if _, name, _ := strings.Cut(client.Reason(number).Error(), " "); number > 0 && strings.EqualFold(name, text) {
			return clusqv1.Reason(number), nil
		}
	}
	return 0, fmt.Errorf("--reason %.60q is no reason code; give a number or a name that clusq dlq lists, such as 2053 or MQRC_Q_FULL", text)
}

func (o *dlqOptions) request(args []string) (*clusqv1.DeadLettersRequest, error) {
	if len(args) == 0 {
		args = []string{"list"}
	}
	action, known := dlqActions[args[0]]
	why, err := parseReason(o.reason)
	if err != nil {
		return nil, err
	}
	r := &clusqv1.DeadLettersRequest{Action: action, Reason: why, Queue: o.queue, All: o.everything}
	switch forwards := args[0] == "forward"; {
	case !known || len(args) > 1 && !forwards || forwards && len(args) != 2:
		return nil, errors.New("clusq dlq takes list, retry, forward with a queue, or discard; see clusq dlq --help")
	case o.everything && args[0] != "discard":
		return nil, errors.New("--everything is only for discard; the other actions take all dead letters unless they are narrowed")
	case forwards:
		r.ToQueue, r.ToQueueManager, _ = strings.Cut(args[1], "@")
	case args[0] == "discard" && !o.everything && why == 0 && strings.TrimSuffix(o.queue, "*")+o.id == "":
		return nil, errors.New("discard would delete every dead letter; narrow it with --reason, --queue or --msg-id, or add --everything")
	}
	id, err := client.ParseID(o.id)
	if o.id != "" {
		r.MessageId = id[:]
	}
	return r, err
}

func stayed(response *clusqv1.DeadLettersResponse) error {
	at := slices.IndexFunc(response.GetGroups(), func(g *clusqv1.DeadLetterGroup) bool { return g.GetFailure() != nil })
	if at < 0 {
		return nil
	}
	failure := response.GetGroups()[at].GetFailure()
	return fmt.Errorf("%w\nthe messages that could not be moved are still on %s", &client.Error{Reason: client.Reason(failure.GetReason()), Cause: failure.GetCause()}, response.GetDeadLetterQueue())
}

func writeDeadLetters(out io.Writer, action clusqv1.DeadLetterAction, response *clusqv1.DeadLettersResponse) error {
	p, acts := newPage(out), action != clusqv1.DeadLetterAction_DEAD_LETTER_ACTION_UNSPECIFIED
	switch {
	case len(response.GetGroups()) == 0:
		p.line("No such message is on %s.", response.GetDeadLetterQueue())
	case acts:
		p.line("REASON\tDESTINATION\tCOUNT\tOLDEST\tDONE")
	default:
		p.line("REASON\tDESTINATION\tCOUNT\tOLDEST")
	}
	for _, g := range response.GetGroups() {
		why, done := "put by an application", ""
		if g.GetReason() != 0 {
			why = client.Reason(g.GetReason()).Error()
		}
		if acts {
			done = fmt.Sprint("\t", g.GetDone())
		}
		p.line("%s\t%s\t%d\t%s%s", why, strings.TrimSuffix(cmp.Or(g.GetQueue(), "-")+"@"+g.GetQueueManager(), "@"), g.GetCount(), time.Unix(0, g.GetOldestUnixNanos()).UTC().Format(time.RFC3339), done)
	}
	return p.Flush()
}
