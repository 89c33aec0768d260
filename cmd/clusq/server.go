package main

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/clusq/clusq/client"
	"github.com/clusq/clusq/internal/private"
)

const (
	defaultAddress   = "127.0.0.1:1414"
	passwordVariable = "CLUSQ_PASSWORD"
	connectTimeout   = 10 * time.Second
)

// server is the flags of the commands that talk to a queue manager.
type server struct {
	address      string
	dialer       client.Dialer
	cmd          *cobra.Command
	passwordFile string
}

func (s *server) register(cmd *cobra.Command) {
	s.cmd, s.dialer.Application = cmd, cmd.Name()
	cmd.ValidArgsFunction = s.completeArgument
	cmd.Flags().StringVar(&s.address, "server", "", "the queue manager's --listen address `HOST:PORT`, or a list (default: $MQSERVER, $MQCCDTURL, or "+defaultAddress+")")
	cmd.Flags().StringVar(&s.dialer.Manager, "connect-to", "", "the `NAME` that the queue manager must have, or *GROUP in the connection table")
	cmd.Flags().StringVar(&s.dialer.Certs, "certs", "", "the folder `DIR` with ca.crt, client.crt and client.key")
	cmd.Flags().StringVar(&s.dialer.Channel, "channel", "", "the `NAME` of the SVRCONN to connect through")
	cmd.Flags().StringVarP(&s.dialer.User, "user", "u", "", "log in as `USER`, with the password in --password-file or $CLUSQ_PASSWORD, or asked for")
	cmd.Flags().StringVar(&s.passwordFile, "password-file", "", "a `FILE` whose first line is the password of --user")
}

func (s *server) registerReconnect(cmd *cobra.Command) {
	cmd.Flags().DurationVar(&s.dialer.Reconnect, "reconnect", 0, "if the connection breaks, try to make it again for this `DURATION`")
}

// findPassword takes none from a flag, which every process on the machine could read.
func (s *server) findPassword() (err error) {
	d := &s.dialer
	switch {
	case d.User == "" && s.passwordFile != "":
		return errors.New("--password-file needs --user")
	case d.User == "":
	case d.Certs == "":
		_, _ = fmt.Fprintln(s.cmd.ErrOrStderr(), "Notice: without --certs the password is not sent, and not checked.")
	case d.Password != "":
	case s.passwordFile != "":
		var data []byte
		if data, err = private.Read(s.passwordFile); err == nil {
			d.Password, err = firstLineOf(bytes.NewReader(data))
		}
	case os.Getenv(passwordVariable) != "":
		d.Password = os.Getenv(passwordVariable)
	case keyboard() != nil:
		d.Password, err = askPassword(s.cmd, "Password of "+d.User+": ")
	default:
		return errors.New("--user needs a password; give --password-file, or set " + passwordVariable)
	}
	return err
}

func (s *server) dial(ctx context.Context, address string) (*client.Conn, error) {
	if err := s.findPassword(); err != nil {
		return nil, err
	}
	connecting, cancel := context.WithTimeout(ctx, connectTimeout*time.Duration(1+strings.Count(address, ",")))
	defer cancel()
	dialer := s.dialer
	dialer.Application = "clusq " + dialer.Application
	dialer.Reconnect = cmp.Or(dialer.Reconnect, client.NoReconnect)
	return dialer.Dial(connecting, address)
}

func (s *server) with(ctx context.Context, use func(*client.Conn) error) error {
	conn, err := s.dial(ctx, s.address)
	if err != nil {
		return err
	}
	return errors.Join(use(conn), conn.Close())
}
