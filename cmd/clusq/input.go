package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"sync"

	"github.com/spf13/cobra"
	"golang.org/x/term"
)

// interruptible returns a reader that fails once ctx ends, even while in has nothing to give.
func interruptible(ctx context.Context, in io.Reader) io.Reader {
	reader, writer := io.Pipe()
	context.AfterFunc(ctx, func() { _ = writer.CloseWithError(context.Cause(ctx)) })
	go func() { // It may outlive the command, which ends the process.
		_, err := io.Copy(writer, in)
		_ = writer.CloseWithError(err)
	}()
	return reader
}

// keyboard is where a question on standard error can be answered, even if the input is a pipe; nil if nowhere.
var keyboard = sync.OnceValue(func() (terminal *os.File) {
	if term.IsTerminal(int(os.Stdin.Fd())) {
		return os.Stdin
	}
	if term.IsTerminal(int(os.Stderr.Fd())) {
		terminal, _ = os.Open("/dev/tty")
	}
	return terminal
})

// askPassword reads from the keyboard, and does not show it.
func askPassword(cmd *cobra.Command, question string) (string, error) {
	input := int(keyboard().Fd())
	state, err := term.GetState(input)
	if err != nil {
		return "", err
	}
	_, _ = fmt.Fprint(cmd.ErrOrStderr(), question)
	defer func() { _, _ = fmt.Fprintln(cmd.ErrOrStderr()) }()
	typed := make(chan []byte, 1)
	go func() { // It may outlive the command, which ends the process.
		password, _ := term.ReadPassword(input)
		typed <- password
	}()
	select {
	case password := <-typed:
		return string(password), nil
	case <-cmd.Context().Done():
		return "", errors.Join(cmd.Context().Err(), term.Restore(input, state))
	}
}

func firstLineOf(in io.Reader) (string, error) {
	const beyondAnyPassword = 4096
	line, err := bufio.NewReader(io.LimitReader(in, beyondAnyPassword)).ReadString('\n')
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return strings.TrimRight(strings.TrimPrefix(line, "\ufeff"), "\r\n"), err
}
