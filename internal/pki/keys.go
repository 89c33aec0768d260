package pki

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"maps"
	"os"
	"runtime"
	"slices"
	"sync"
	"time"

	"github.com/clusq/clusq/internal/private"
	"github.com/clusq/clusq/internal/trouble"
	"github.com/clusq/clusq/internal/wake"
)

const (
	reviewInterval = time.Second
	expiryNotice   = 30 * 24 * time.Hour
)

// Keys is a queue manager's certificate and what it trusts, as the files have them now. It is safe for concurrent use.
type Keys struct {
	// Revoked returns the cluster that has revoked a serial number, or "". Set it before any connection.
	Revoked func(serial string) (cluster string)

	dir, manager string
	log          *slog.Logger
	files        private.Follower[files]
	expiry       trouble.Note

	mu      sync.Mutex
	watched map[*watch]struct{}
}

// watch is a connection that lasts only while its other end's certificate holds.
type watch struct {
	holder   *Holder
	conn     io.Closer
	verified *files
}

// Load reads a folder that clusq cert node, or another authority, has made.
func Load(dir, manager string, log *slog.Logger) (*Keys, error) {
	k := &Keys{dir: dir, manager: manager, log: log, watched: map[*watch]struct{}{}, Revoked: func(string) string { return "" }}
	k.files = private.Follower[files]{Paths: pathsIn(dir).all(), What: "certificates", Read: k.read, Log: log}
	return k, k.Reload()
}

// Reload reads the files again. If they are not in order, those that were stay in use.
func (k *Keys) Reload() error { return k.files.Reload() }

func (k *Keys) read() (*files, error) {
	f, err := readFiles(pathsIn(k.dir), k.manager)
	if err != nil {
		return nil, err
	}
	k.log.Info("the certificates are read", "serial", serialOf(f.chain[0]), "expires", f.chain[0].NotAfter)
	k.noteExpiry(f)
	key := pathsIn(k.dir).key
	if info, err := os.Stat(key); err == nil && info.Mode().Perm()&0o004 != 0 && runtime.GOOS != "windows" {
		k.log.Warn("every user of this machine may read the private key; run chmod 600 on it", "file", key)
	}
	return f, nil
}

// Own is this queue manager's certificate.
func (k *Keys) Own() *Holder { return NewHolder(k.files.Last().chain) }

// Problems says what an administrator must do about the files.
func (k *Keys) Problems() []string {
	problems := append(k.files.Problems(), trouble.Texts(&k.expiry)...)
	if cluster := k.Revoked(k.Own().Serial()); cluster != "" {
		problems = append(problems, fmt.Sprintf("cluster %s has revoked this queue manager's certificate; give it another with clusq cert node", cluster))
	}
	return problems
}

func (f *files) firstToExpire() *x509.Certificate {
	return slices.MinFunc(f.chain, func(a, b *x509.Certificate) int { return a.NotAfter.Compare(b.NotAfter) })
}

// Expiry is the certificate of the chain that expires first, and the problem that tells of that; empty while it is far off.
func (k *Keys) Expiry() (first *x509.Certificate, problem string) {
	return k.files.Last().firstToExpire(), k.expiry.Text()
}

// Dir is the folder of the files.
func (k *Keys) Dir() string { return k.dir }

func (k *Keys) noteExpiry(f *files) {
	first := f.firstToExpire()
	if time.Until(first.NotAfter) > expiryNotice {
		k.expiry.Clear()
		return
	}
	whose, tense := "this queue manager's certificate", "expires"
	if first != f.chain[0] {
		whose = fmt.Sprintf("the certificate of the authority %.100q", first.Subject)
	}
	if time.Now().After(first.NotAfter) {
		tense = "expired"
	}
	k.expiry.Set(k.log, fmt.Sprintf("%s %s at %s, and without it nobody can connect; renew the files in %s, which needs no restart", whose, tense, first.NotAfter.Format(time.RFC3339), k.dir))
}

// Check fails if a certificate that a handshake has verified has since expired, or been revoked.
func (k *Keys) Check(holder *Holder) error {
	f := k.files.Last()
	for _, c := range holder.Chain {
		serial := serialOf(c)
		if c == holder.Chain[0] && time.Now().After(c.NotAfter) {
			return outOfDate(holder, c)
		}
		if f.revoked[issued{string(c.RawIssuer), serial}] {
			return fmt.Errorf("the certificate of %v, serial %s, is revoked in %s; get another", holder, serial, revocationFile)
		}
		if cluster := k.Revoked(serial); cluster != "" {
			return fmt.Errorf("the certificate of %v, serial %s, is revoked in cluster %s; get another", holder, serial, cluster)
		}
	}
	return nil
}

func (k *Keys) verify(f *files, presented []*x509.Certificate, usage x509.ExtKeyUsage) error {
	chain, err := f.verify(presented, usage)
	if err != nil {
		return err
	}
	return k.Check(NewHolder(chain))
}

// Accepting is the TLS of a port. A caller needs no certificate while optional returns true, but one that it shows must hold.
// refused is told of one that does not.
func (k *Keys) Accepting(protocol string, optional func() bool, refused func(address string, cause error)) *tls.Config {
	return &tls.Config{MinVersion: tls.VersionTLS13, GetConfigForClient: func(hello *tls.ClientHelloInfo) (*tls.Config, error) {
		f, asked := k.files.Fresh(), tls.RequireAnyClientCert
		if optional() {
			asked = tls.RequestClientCert
		}
		return &tls.Config{
			MinVersion: tls.VersionTLS13, NextProtos: []string{protocol}, Certificates: []tls.Certificate{f.own}, ClientAuth: asked, ClientCAs: f.roots, SessionTicketsDisabled: true,
			VerifyConnection: func(state tls.ConnectionState) error {
				if len(state.PeerCertificates) == 0 {
					return nil
				}
				err := k.verify(f, state.PeerCertificates, x509.ExtKeyUsageClientAuth)
				if err != nil {
					refused(hello.Conn.RemoteAddr().String(), err)
				}
				return err
			},
		}, nil
	}}
}

// Dialling is the TLS of a call to another queue manager. Members are known by name and may
// be at any address, so the host is not compared here: each protocol compares the name.
func (k *Keys) Dialling(protocol string) *tls.Config {
	f := k.files.Fresh()
	return &tls.Config{
		MinVersion: tls.VersionTLS13, NextProtos: []string{protocol}, InsecureSkipVerify: true, // VerifyConnection verifies.
		GetClientCertificate: func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return &f.own, nil },
		VerifyConnection: func(state tls.ConnectionState) error {
			if holder := NewHolder(state.PeerCertificates); holder == nil || !holder.Manager {
				return errors.New("what answers there has no queue manager's certificate")
			}
			return k.verify(f, state.PeerCertificates, x509.ExtKeyUsageServerAuth)
		},
	}
}

// Watch closes a connection once the certificate at its other end no longer holds. shown may be empty.
func (k *Keys) Watch(shown []*x509.Certificate, conn io.Closer) (forget func()) {
	holder := NewHolder(shown)
	if holder == nil {
		return func() {}
	}
	w := &watch{holder, conn, k.files.Last()}
	k.mu.Lock()
	defer k.mu.Unlock()
	k.watched[w] = struct{}{}
	return func() {
		k.mu.Lock()
		defer k.mu.Unlock()
		delete(k.watched, w)
	}
}

// Run follows the files, the clock and the revocations until ctx ends.
func (k *Keys) Run(ctx context.Context) {
	for wake.Sleep(ctx, reviewInterval) {
		f := k.files.Fresh()
		k.noteExpiry(f)
		k.mu.Lock()
		all := slices.Collect(maps.Keys(k.watched))
		k.mu.Unlock()
		for _, w := range all {
			err := k.Check(w.holder)
			if err == nil && w.verified != f {
				err, w.verified = k.verify(f, w.holder.Chain, x509.ExtKeyUsageAny), f
			}
			if err != nil {
				k.log.Warn("a connection is ended", "cause", err)
				_ = w.conn.Close()
			}
		}
	}
}
