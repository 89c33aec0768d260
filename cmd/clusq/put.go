package main

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"iter"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/clusq/clusq/client"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

type putOptions struct {
	server
	file, manager, bind, replyTo, correlation, group, format, key string
	priority                                                      int
	expiry                                                        time.Duration
	properties                                                    []string
	persistent, nonPersistent, returnToSender, json               bool
}

var bindings = map[string]client.Binding{"": client.BindingOfQueue, "open": client.BindOnOpen, "notfixed": client.BindNotFixed, "group": client.BindOnGroup}

func newPut() *cobra.Command {
	var o putOptions
	cmd := &cobra.Command{
		Use:   "put QUEUE",
		Short: "Put messages to a queue, wherever in the cluster it is",
		Long: `Open a queue once, and put each line of standard input as a message, as it arrives.

Exit status 0 means that every message is committed. It stops at the first failure, and says how many went.
Messages are persistent, unless the queue has DEFPSIST(NO) or --non-persistent is given.`,
		Example: `  echo 'two teapots' | clusq put ORDERS
  seq 1000 | clusq put ORDERS --bind notfixed --server 127.0.0.1:1415`,
		Args: oneArgument("the queue's name"),
		RunE: func(cmd *cobra.Command, args []string) error {
			model, err := o.message()
			if err != nil {
				return err
			}
			if cmd.Flags().Changed("file") && o.file == "" {
				return errors.New("--file is empty; name a file, or leave the flag out to read standard input")
			}
			if cmd.Flags().Changed("priority") {
				model.Priority = &o.priority
			}
			return o.run(cmd.Context(), args[0], model, cmd.InOrStdin(), cmd.OutOrStdout())
		},
	}
	o.register(cmd)
	o.registerReconnect(cmd)
	flags := cmd.Flags()
	flags.StringVar(&o.file, "file", "", "send all of `FILE` as one message")
	flags.StringVar(&o.manager, "qmgr", "", "send to the queue manager with this `NAME`")
	flags.StringVar(&o.bind, "bind", "", "`WHEN` to choose an instance: open, notfixed or group (default: the queue's DEFBIND)")
	flags.IntVar(&o.priority, "priority", 0, "`N` from 0 to 9 (default: the queue's DEFPRTY)")
	flags.DurationVar(&o.expiry, "expiry", 0, "discard a message that is not got within this `DURATION`")
	flags.StringVar(&o.replyTo, "reply-to", "", "the `QUEUE`, or QUEUE@MANAGER, for replies")
	flags.StringVar(&o.correlation, "correl-id", "", "the correlation `ID`: 48 hexadecimal digits, or up to 24 bytes of text")
	flags.StringVar(&o.group, "group", "", "the group `ID`, written the same way; its messages are numbered from 1")
	flags.StringVar(&o.key, "key", "", "send to the instance that takes all messages with this `KEY`")
	flags.BoolVar(&o.returnToSender, "return-to-sender", false, "send a message that cannot be delivered to the --reply-to queue, not to a dead-letter queue")
	flags.StringVar(&o.format, "format", "", "what the bodies are, as a `NAME` such as MQSTR")
	flags.StringArrayVar(&o.properties, "property", nil, "a text property, `KEY=VALUE`; may repeat")
	flags.BoolVar(&o.persistent, "persistent", false, "keep the messages over a restart, even if the queue has DEFPSIST(NO)")
	flags.BoolVar(&o.nonPersistent, "non-persistent", false, "let a restart drop the messages")
	flags.BoolVar(&o.json, "json", false, "print a line of JSON for each message once it is committed")
	return cmd
}

func (o *putOptions) message() (m client.Message, err error) {
	if _, known := bindings[strings.ToLower(o.bind)]; !known {
		return m, fmt.Errorf("--bind takes open, notfixed or group, not %q", o.bind)
	}
	m = client.Message{Lifetime: o.expiry, Format: o.format, Key: o.key, Properties: map[string]client.Property{}}
	if o.returnToSender {
		m.Reports = client.Reports{Exception: client.WithAllData, Discard: true}
	}
	switch {
	case o.persistent && o.nonPersistent:
		return m, errors.New("--persistent and --non-persistent contradict each other; keep one")
	case o.persistent:
		m.Persistence = client.Persistent
	case o.nonPersistent:
		m.Persistence = client.NonPersistent
	}
	m.ReplyToQueue, m.ReplyToManager, _ = strings.Cut(o.replyTo, "@")
	for _, property := range o.properties {
		key, value, found := strings.Cut(property, "=")
		if _, repeated := m.Properties[key]; !found || key == "" || repeated {
			return m, fmt.Errorf("--property takes KEY=VALUE, each key once, not %q", property)
		}
		m.Properties[key] = client.TextProperty(value)
	}
	if m.CorrelationID, err = client.ParseID(o.correlation); err == nil {
		m.GroupID, err = client.ParseID(o.group)
	}
	return m, err
}

var errTooBig = &client.Error{
	Reason: client.Reason(clusqv1.Reason_REASON_MSG_TOO_BIG_FOR_Q_MGR),
	Cause:  fmt.Sprintf("the message has more than %d bytes, which no queue manager takes; send less", client.MaxBodyBytes),
}

// lines keeps every byte but the newline, so that `clusq get` gives the input back.
func lines(in io.Reader) iter.Seq2[[]byte, error] {
	return func(yield func([]byte, error) bool) {
		reader := bufio.NewReaderSize(in, 64<<10)
		var line []byte
		for {
			part, err := reader.ReadSlice('\n')
			line = append(line, part...)
			body := bytes.TrimSuffix(line, []byte("\n"))
			switch {
			case len(body) > client.MaxBodyBytes:
				yield(nil, errTooBig)
				return
			case errors.Is(err, bufio.ErrBufferFull):
				continue
			case err != nil && !errors.Is(err, io.EOF):
				yield(nil, err)
				return
			case len(line) == 0 || !yield(body, nil) || err != nil:
				return
			}
			line = nil
		}
	}
}

func wholeFile(path string) (iter.Seq2[[]byte, error], error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	body, err := io.ReadAll(io.LimitReader(file, client.MaxBodyBytes+1))
	if len(body) > client.MaxBodyBytes {
		err = errTooBig
	}
	return func(yield func([]byte, error) bool) { yield(body, nil) }, errors.Join(err, file.Close())
}

func (o *putOptions) run(ctx context.Context, queue string, model client.Message, in io.Reader, out io.Writer) (err error) {
	reading, stopReading := context.WithCancel(ctx)
	defer stopReading()
	var bodies iter.Seq2[[]byte, error]
	if o.file == "" {
		bodies = lines(interruptible(reading, in))
	} else if bodies, err = wholeFile(o.file); err != nil {
		return err
	}
	return o.with(ctx, func(conn *client.Conn) error {
		writer, err := conn.OpenWriter(ctx, queue, client.WriterOptions{Manager: o.manager, Binding: bindings[strings.ToLower(o.bind)], StopOnFailure: true})
		if err != nil {
			return err
		}
		started := make(chan *client.Pending, 4096)
		var inputErr error
		go func() {
			defer close(started)
			inputErr = send(reading, writer, model, bodies, started)
		}()
		// After an interrupt it still learns the outcome of all that it has sent.
		ctx := context.WithoutCancel(ctx)
		tally := o.confirm(ctx, started, out, stopReading)
		if tally.failure == nil && inputErr == nil {
			_ = writer.Close(ctx) // So that the queue can be deleted at once. The messages are safe either way.
			return nil
		}
		return tally.explain(inputErr)
	})
}

func send(ctx context.Context, writer *client.Writer, message client.Message, bodies iter.Seq2[[]byte, error], started chan<- *client.Pending) error {
	for body, err := range bodies {
		if err != nil {
			return err
		}
		message.Body = body
		if message.GroupID != (client.ID{}) {
			message.Sequence++
		}
		pending, err := writer.PutAsync(ctx, message)
		if err != nil {
			return err
		}
		started <- pending
	}
	return nil
}

// putTally counts lines: first those committed, then those whose outcome is unknown.
type putTally struct {
	committed, unknown int
	failure            error
}

type receiptLine struct {
	Line    int    `json:"line"`
	ID      string `json:"msgId"`
	Manager string `json:"qmgr"`
}

func (o *putOptions) confirm(ctx context.Context, started <-chan *client.Pending, out io.Writer, stop func()) (tally putTally) {
	encoder := json.NewEncoder(out)
	for pending := range started {
		receipt, err := pending.Wait(ctx)
		if errors.Is(err, client.ErrOutcomeUnknown) && (tally.failure == nil || tally.unknown > 0) {
			tally.unknown++
		}
		if err == nil {
			tally.committed++
			if o.json {
				err = encoder.Encode(receiptLine{tally.committed, receipt.ID.String(), receipt.Manager})
			}
		}
		if err != nil && tally.failure == nil {
			tally.failure = err
			stop()
		}
	}
	return tally
}

func (t putTally) explain(inputErr error) error {
	cause := t.failure
	if cause == nil {
		cause = inputErr
	}
	if errors.Is(cause, context.Canceled) {
		cause = errors.New("interrupted")
	}
	count := fmt.Sprintf("%d messages were put", t.committed)
	if t.committed == 1 {
		count = "1 message was put"
	}
	if t.unknown > 0 {
		return fmt.Errorf("%w\n%s; lines %d to %d may or may not have been, and no later one was", cause, count, t.committed+1, t.committed+t.unknown)
	}
	return fmt.Errorf("%w\n%s, and none from line %d on", cause, count, t.committed+1)
}
