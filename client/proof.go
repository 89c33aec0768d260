package client

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/base64"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"

	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

// proof is how a client shows who it is, and knows its queue manager.
type proof struct {
	certs          string
	config         *tls.Config
	user, password string
}

func (p proof) hasTLS() bool { return p.certs != "" || p.config != nil }

func (p proof) load() (*tls.Config, error) {
	if p.config != nil {
		if p.certs != "" {
			return nil, errors.New("both Certs and TLS are set; keep one")
		}
		return p.config.Clone(), nil
	}
	const cure = "give a folder that clusq cert client has made"
	config := &tls.Config{RootCAs: x509.NewCertPool()}
	authority, certificate := filepath.Join(p.certs, "ca.crt"), filepath.Join(p.certs, "client.crt")
	if data, err := os.ReadFile(authority); err != nil {
		return nil, fmt.Errorf("%w; %s", err, cure)
	} else if !config.RootCAs.AppendCertsFromPEM(data) {
		return nil, fmt.Errorf("%s has no certificate in PEM form; %s", authority, cure)
	}
	if _, err := os.Stat(certificate); errors.Is(err, fs.ErrNotExist) {
		return config, nil
	}
	pair, err := tls.LoadX509KeyPair(certificate, filepath.Join(p.certs, "client.key"))
	if err != nil {
		return nil, fmt.Errorf("client.crt and client.key in %s are not a pair in PEM form (%w); %s", p.certs, err, cure)
	}
	// It is shown even to a queue manager of another authority, whose log can then say what is wrong.
	config.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return &pair, nil }
	return config, nil
}

// secure returns nil for a plain connection. It makes the handshake before gRPC has the socket, since gRPC would hide why it failed.
func (p proof) secure(ctx context.Context, socket net.Conn, address string) (*securedConn, error) {
	const failed = clusqv1.Reason_REASON_SSL_INITIALIZATION_ERROR
	if !p.hasTLS() {
		return nil, nil
	}
	config, err := p.load()
	if err != nil {
		return nil, errorf(failed, "%v", err)
	}
	config.MinVersion, config.NextProtos = tls.VersionTLS13, []string{"h2"}
	if config.ServerName == "" {
		config.ServerName, _, _ = net.SplitHostPort(address)
	}
	conn := tls.Client(socket, config)
	err = conn.HandshakeContext(ctx)
	if _, plain := errors.AsType[tls.RecordHeaderError](err); plain {
		return nil, errorf(failed, "what answers at %s does not speak TLS; start it with --certs, or connect without", address)
	}
	if invalid, is := errors.AsType[*tls.CertificateVerificationError](err); is {
		return nil, errorf(failed, "the certificate at %s is not accepted: %s; it must be current, name that host, and come from the authority in ca.crt", address, strings.TrimPrefix(invalid.Err.Error(), "x509: "))
	}
	return &securedConn{Conn: conn}, err
}

// securedConn keeps the alert with which the queue manager refuses a certificate. In TLS 1.3 that comes after the handshake.
type securedConn struct {
	net.Conn
	alert atomic.Pointer[error]
}

func (c *securedConn) Read(buffer []byte) (int, error) {
	n, err := c.Conn.Read(buffer)
	if failure, is := errors.AsType[*net.OpError](err); is && failure.Op == "remote error" {
		c.alert.Store(&failure.Err)
	}
	return n, err
}

func (c *securedConn) refusal() error {
	if c == nil || c.alert.Load() == nil {
		return nil
	}
	return *c.alert.Load()
}

// headers go with each call.
type headers map[string]string

func (p proof) headers(channel string) headers {
	h := headers{}
	if channel != "" {
		h["clusq-channel"] = strings.Map(func(c rune) rune {
			if c < ' ' || c > '~' {
				return '?'
			}
			return c
		}, channel)
	}
	if password := p.password; p.user != "" {
		if !p.hasTLS() {
			password = ""
		}
		h["authorization"] = "Basic " + base64.StdEncoding.EncodeToString([]byte(p.user+":"+password))
	}
	return h
}

func (h headers) GetRequestMetadata(context.Context, ...string) (map[string]string, error) {
	return h, nil
}

func (headers) RequireTransportSecurity() bool { return false }
