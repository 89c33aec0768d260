package main

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/clusq/clusq/client"
	"github.com/clusq/clusq/internal/plural"
)

// getBatch is the most messages that are written out and then committed together.
const getBatch = 1024

// writeGrace is how long output may take after an interrupt. A slow reader still gets its batch whole, and so only once.
const writeGrace = 2 * time.Second

type getOptions struct {
	server
	count                   int
	wait                    time.Duration
	browse, json, exclusive bool
	id, correlation, group  string
	selector                client.Selector
	toTerminal              bool
}

func newGet() *cobra.Command {
	var o getOptions
	cmd := &cobra.Command{
		Use:   "get QUEUE",
		Short: "Get messages from a queue of the connected queue manager",
		Long: `Print each message's body and a newline, until --count messages have come or the queue has
stayed empty for --wait. A message leaves the queue only after it has been written out.
On a terminal, control characters are spelt out; a file or a pipe gets the bytes as they are.
A pipe accepts more than its reader may use, so use --count rather than ` + "`| head`" + `.`,
		Example: `  clusq get ORDERS
  clusq get ORDERS --count 1 --wait 30s --json`,
		Args: oneArgument("the queue's name"),
		RunE: func(cmd *cobra.Command, args []string) error {
			if !cmd.Flags().Changed("count") {
				o.count = math.MaxInt
			}
			if o.count < 0 || o.wait < 0 {
				return errors.New("--count and --wait cannot be negative")
			}
			if err := o.parseSelector(); err != nil {
				return err
			}
			o.toTerminal = term.IsTerminal(int(os.Stdout.Fd()))
			return o.with(cmd.Context(), func(conn *client.Conn) error { return o.run(cmd.Context(), conn, args[0], cmd.OutOrStdout()) })
		},
	}
	o.register(cmd)
	cmd.Flags().IntVar(&o.count, "count", 0, "stop after `N` messages (default: no limit)")
	cmd.Flags().DurationVar(&o.wait, "wait", 0, "stop once the queue has been empty for this `DURATION`")
	cmd.Flags().BoolVar(&o.browse, "browse", false, "leave the messages on the queue")
	cmd.Flags().BoolVar(&o.exclusive, "exclusive", false, "be the queue's only reader")
	cmd.Flags().StringVar(&o.id, "msg-id", "", "only the message with this `ID`")
	cmd.Flags().StringVar(&o.correlation, "correl-id", "", "only messages with this correlation `ID`")
	cmd.Flags().StringVar(&o.group, "group", "", "only messages with this group `ID`")
	cmd.Flags().BoolVar(&o.json, "json", false, "print each message as a line of JSON, with its descriptor")
	return cmd
}

func (o *getOptions) parseSelector() error {
	id, errID := client.ParseID(o.id)
	correlation, errCorrelation := client.ParseID(o.correlation)
	group, errGroup := client.ParseID(o.group)
	o.selector = client.Selector{ID: id, CorrelationID: correlation, GroupID: group}
	return cmp.Or(errID, errCorrelation, errGroup)
}

type (
	nextFunc func(context.Context, client.GetOptions) ([]client.Message, error)
	waitFunc = func(context.Context) error
)

func nothing(context.Context) error { return nil }

// source is a queue opened for getting or for browsing.
type source struct {
	next   nextFunc
	commit func(context.Context) (waitFunc, error)
	close  waitFunc
}

func (o *getOptions) open(ctx context.Context, conn *client.Conn, queue string) (source, error) {
	if o.browse {
		browser, err := conn.OpenBrowser(ctx, queue)
		if err != nil {
			return source{}, err
		}
		return source{browser.Next, func(context.Context) (waitFunc, error) { return nothing, nil }, browser.Close}, nil
	}
	var options client.ReaderOptions
	if o.exclusive {
		options.Sharing = client.Exclusive
	}
	reader, err := conn.OpenReader(ctx, queue, options)
	if err != nil {
		return source{}, err
	}
	unit := conn.Begin()
	next := func(ctx context.Context, options client.GetOptions) ([]client.Message, error) {
		return reader.Get(ctx, unit, options)
	}
	return source{next, unit.CommitAsync, reader.Close}, nil
}

// run gets each batch while the one before is being committed, but writes it out only after that.
func (o *getOptions) run(ctx context.Context, conn *client.Conn, queue string, to io.Writer) error {
	from, err := o.open(ctx, conn, queue)
	if err != nil {
		return err
	}
	// What has been written out is committed even after an interrupt.
	patient := context.WithoutCancel(ctx)
	defer func() { _ = from.close(patient) }() // So that the queue can be deleted at once.
	out := bufio.NewWriterSize(to, 64<<10)
	committed, printed, wait := nothing, 0, o.wait
	uncommitted := func(err error) error {
		return fmt.Errorf("%w\nthe last %s printed may still be on the queue", err, plural.Of(printed, "message that was", "messages that were"))
	}
	for left := o.count; ; left -= printed {
		var messages []client.Message
		err = client.ErrNoMessage
		if left > 0 {
			messages, err = from.next(ctx, client.GetOptions{Max: min(left, getBatch), Wait: wait, Select: o.selector})
		}
		if err := committed(patient); err != nil {
			return uncommitted(err)
		}
		if errors.Is(err, client.ErrNoMessage) && left > 0 && printed > 0 {
			committed, printed, wait = nothing, 0, 0 // That commit may have made room for messages that were waiting.
			continue
		}
		if errors.Is(err, client.ErrNoMessage) {
			return nil
		}
		if err != nil {
			return err
		}
		if err := o.writeOrGiveUp(ctx, out, messages); err != nil {
			return fmt.Errorf("%w; the last %s on the queue", err, plural.Of(len(messages), "message stays", "messages stay"))
		}
		printed, wait = len(messages), o.wait
		if committed, err = from.commit(patient); err != nil {
			return uncommitted(err)
		}
	}
}

// writeOrGiveUp leaves a write behind that an interrupt finds blocked, since nothing but the end of the process can stop it.
func (o *getOptions) writeOrGiveUp(ctx context.Context, out *bufio.Writer, messages []client.Message) error {
	written := make(chan error, 1)
	go func() { written <- o.write(out, messages) }()
	select {
	case err := <-written:
		return err
	case <-ctx.Done():
	}
	select {
	case err := <-written:
		return err
	case <-time.After(writeGrace):
		return errors.New("interrupted while nothing read the output")
	}
}

func (o *getOptions) write(out *bufio.Writer, messages []client.Message) error {
	var line bytes.Buffer
	encoder := json.NewEncoder(&line)
	encoder.SetEscapeHTML(false)
	for _, m := range messages {
		text := m.Body
		if o.json {
			line.Reset()
			if err := encoder.Encode(describe(m)); err != nil {
				return err
			}
			text = bytes.TrimSuffix(line.Bytes(), []byte("\n"))
		}
		if o.toTerminal {
			text = speltOut(text)
		}
		_, _ = out.Write(text) // Flush reports a failure.
		_ = out.WriteByte('\n')
	}
	return out.Flush()
}

// speltOut escapes what a terminal would obey, or could not show. JSON stays JSON.
func speltOut(text []byte) (shown []byte) {
	for len(text) > 0 {
		c, size := utf8.DecodeRune(text)
		switch {
		case c == utf8.RuneError && size == 1:
			shown = fmt.Appendf(shown, `\x%02x`, text[0])
		case unicode.IsControl(c) && c != '\n' && c != '\t' || unicode.Is(unicode.Bidi_Control, c):
			shown = fmt.Appendf(shown, `\u%04x`, c)
		default:
			shown = append(shown, text[:size]...)
		}
		text = text[size:]
	}
	return shown
}
