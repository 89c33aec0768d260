// Package pki makes certificates, keeps a queue manager's own current, and says whose another is.
package pki

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"math/big"
	"slices"
	"strings"

	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/peer"

	"github.com/clusq/clusq/internal/dn"
)

// Holder is whom a certificate names. Nil stands for a connection with no certificate.
type Holder struct {
	// Name is the common name: a queue manager's if Manager is true, and otherwise a user's.
	Name    string
	Manager bool
	// Chain is as it was presented, the holder's own certificate first.
	Chain []*x509.Certificate
}

// NewHolder takes a certificate that names a host, and may serve TLS, for a queue manager's.
func NewHolder(chain []*x509.Certificate) *Holder {
	if len(chain) == 0 {
		return nil
	}
	c := chain[0]
	serves := len(c.ExtKeyUsage)+len(c.UnknownExtKeyUsage) == 0 || slices.Contains(c.ExtKeyUsage, x509.ExtKeyUsageServerAuth)
	return &Holder{Name: c.Subject.CommonName, Manager: serves && len(c.DNSNames)+len(c.IPAddresses) > 0, Chain: chain}
}

// HolderOfTLS takes the state of a connection that may be plain.
func HolderOfTLS(state *tls.ConnectionState) *Holder {
	if state == nil {
		return nil
	}
	return NewHolder(state.PeerCertificates)
}

// Certified is gRPC's AuthInfo for a connection that has TLS.
type Certified interface {
	credentials.AuthInfo
	TLS() *tls.ConnectionState
}

// HolderOfPeer returns who is at the other end of a gRPC call.
func HolderOfPeer(other *peer.Peer) *Holder {
	if other != nil {
		if info, certified := other.AuthInfo.(Certified); certified {
			return HolderOfTLS(info.TLS())
		}
	}
	return nil
}

// HolderIn takes the context of a handler, or of a stream at either end.
func HolderIn(ctx context.Context) *Holder {
	other, _ := peer.FromContext(ctx)
	return HolderOfPeer(other)
}

// Serial is the certificate's serial number, in the form of ParseSerial.
func (h *Holder) Serial() string {
	if h == nil {
		return ""
	}
	return serialOf(h.Chain[0])
}

// Serials are those of its whole chain.
func (h *Holder) Serials() (all []string) {
	if h != nil {
		for _, c := range h.Chain {
			all = append(all, serialOf(c))
		}
	}
	return all
}

// Names returns the distinguished names of the certificate and of its issuer, as SSLPEER spells them.
func (h *Holder) Names() (subject, issuer dn.Name) {
	if h == nil {
		return nil, nil
	}
	return dn.Subject(h.Chain[0]), dn.Of(h.Chain[0].Issuer)
}

func serialOf(c *x509.Certificate) string { return fmt.Sprintf("%X", c.SerialNumber) }

// ParseSerial reads hexadecimal, with or without colons, and returns it in upper case with no leading zero.
func ParseSerial(text string) (string, error) {
	const maxBits = 256
	number, ok := new(big.Int).SetString(strings.ReplaceAll(strings.TrimSpace(text), ":", ""), 16)
	if !ok || number.Sign() < 0 || number.BitLen() > maxBits {
		return "", fmt.Errorf("%.80q is not a serial number; give it in hexadecimal, as clusq cert show prints it", text)
	}
	return fmt.Sprintf("%X", number), nil
}

func (h *Holder) String() string {
	if h.Manager {
		return fmt.Sprintf("queue manager %.64q", h.Name)
	}
	return fmt.Sprintf("user %.64q", h.Name)
}

// CheckIs fails unless the certificate is that of the named queue manager. Without TLS anybody is taken at their word.
func (h *Holder) CheckIs(manager string) error {
	if h != nil && (!h.Manager || h.Name != manager) {
		return fmt.Errorf("the certificate is that of %v, not of queue manager %.64q", h, manager)
	}
	return nil
}

type expectationKey struct{}

// Expecting has a dial with the returned context fail unless check passes the certificate that answers.
func Expecting(ctx context.Context, check func(*Holder) error) context.Context {
	return context.WithValue(ctx, expectationKey{}, check)
}

// ExpectingManager is Expecting, for one queue manager.
func ExpectingManager(ctx context.Context, manager string) context.Context {
	return Expecting(ctx, func(h *Holder) error { return h.CheckIs(manager) })
}

// CheckExpected applies what Expecting was given, if it was.
func (h *Holder) CheckExpected(ctx context.Context) error {
	if check, expects := ctx.Value(expectationKey{}).(func(*Holder) error); expects {
		return check(h)
	}
	return nil
}
