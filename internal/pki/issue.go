package pki

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/clusq/clusq/internal/name"
	"github.com/clusq/clusq/internal/private"
)

// The files of a folder for --certs.
const (
	AuthorityFile  = "ca.crt"
	revocationFile = "ca.crl"
	// Node and Client each stand for a .crt and a .key.
	Node   = "node"
	Client = "client"
)

// backdating lets a machine whose clock is behind accept a new certificate.
const backdating = time.Hour

// Authority signs certificates.
type Authority struct {
	dir  string
	pair tls.Certificate
	// trusted is its ca.crt, which may have further authorities after its own.
	trusted []byte
}

// NewAuthority fails with fs.ErrExist rather than replace one, which would shut out all that it has signed.
func NewAuthority(dir string, lifetime time.Duration) (*Authority, error) {
	for _, file := range []string{"ca.key", AuthorityFile} {
		if _, err := os.Stat(filepath.Join(dir, file)); err == nil {
			return nil, fmt.Errorf("%s: %w; a new authority needs a folder of its own", filepath.Join(dir, file), fs.ErrExist)
		}
	}
	template := &x509.Certificate{
		Subject: pkix.Name{CommonName: "clusq authority " + rand.Text()[:8]}, KeyUsage: x509.KeyUsageCertSign | x509.KeyUsageCRLSign, IsCA: true, MaxPathLenZero: true,
	}
	certificate, key, err := sign(template, nil, time.Now().Add(lifetime))
	if err == nil {
		err = writePair(dir, "ca", certificate, key)
	}
	if err != nil {
		return nil, err
	}
	return OpenAuthority(dir)
}

// OpenAuthority reads ca.crt and ca.key.
func OpenAuthority(dir string) (a *Authority, err error) {
	a = &Authority{dir: dir}
	if a.pair, err = tls.LoadX509KeyPair(filepath.Join(dir, AuthorityFile), filepath.Join(dir, "ca.key")); err == nil {
		a.trusted, err = os.ReadFile(filepath.Join(dir, AuthorityFile))
	}
	switch {
	case err != nil:
		return nil, fmt.Errorf("%s holds no authority (%w); give --ca a folder that clusq cert ca has made", dir, err)
	case !a.pair.Leaf.IsCA || time.Now().After(a.pair.Leaf.NotAfter):
		return nil, fmt.Errorf("the ca.crt in %s has expired, or is not an authority's; make another with clusq cert ca", dir)
	}
	return a, nil
}

// IssueNode writes, or renews, a queue manager's files in dir. Clients will accept it at the given hosts.
func (a *Authority) IssueNode(dir, manager string, hosts []string, lifetime time.Duration) (*Holder, error) {
	if err := name.Check(manager, name.MaxLength); err != nil {
		return nil, err
	}
	template := &x509.Certificate{Subject: pkix.Name{CommonName: manager}, ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth, x509.ExtKeyUsageClientAuth}}
	for _, host := range hosts {
		const maxHostBytes = 253
		if ip := net.ParseIP(host); ip != nil && !ip.IsUnspecified() {
			template.IPAddresses = append(template.IPAddresses, ip)
		} else if labels := strings.ToLower(strings.TrimPrefix(host, "*.")); ip == nil && labels != "" && len(host) <= maxHostBytes && strings.Trim(labels, "abcdefghijklmnopqrstuvwxyz0123456789.-_") == "" {
			template.DNSNames = append(template.DNSNames, host)
		} else {
			return nil, fmt.Errorf("nobody can dial %.60q; give a host name or an IP address, with no port", host)
		}
	}
	if len(hosts) == 0 {
		return nil, errors.New("a queue manager's certificate needs a host name or an IP address")
	}
	return a.issue(dir, Node, template, lifetime)
}

// IssueClient writes, or renews, a user's files in dir.
func (a *Authority) IssueClient(dir, user string, lifetime time.Duration) (*Holder, error) {
	if err := name.CheckUser(user); err != nil {
		return nil, err
	}
	return a.issue(dir, Client, &x509.Certificate{Subject: pkix.Name{CommonName: user}, ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageClientAuth}}, lifetime)
}

// issue keeps a copy in the authority's folder, so that the certificate of a machine that is lost can still be revoked.
func (a *Authority) issue(dir, role string, template *x509.Certificate, lifetime time.Duration) (*Holder, error) {
	if old, err := ReadHolder(filepath.Join(dir, role+".crt")); err == nil && old.Name != template.Subject.CommonName {
		return nil, fmt.Errorf("%s has the certificate of %v; give another folder", dir, old)
	}
	template.KeyUsage = x509.KeyUsageDigitalSignature
	expiry := time.Now().Add(lifetime)
	if expiry.After(a.pair.Leaf.NotAfter) {
		expiry = a.pair.Leaf.NotAfter
	}
	certificate, key, err := sign(template, &a.pair, expiry)
	if err != nil {
		return nil, err
	}
	holder := NewHolder([]*x509.Certificate{certificate})
	if err := private.Write(filepath.Join(a.dir, "issued", url.PathEscape(holder.Name)+"-"+holder.Serial()+".crt"), encode("CERTIFICATE", certificate.Raw)); err != nil {
		return nil, err
	}
	// While one authority takes over from another, the folder trusts both.
	trusted, _ := os.ReadFile(filepath.Join(dir, AuthorityFile))
	if !strings.Contains(string(trusted), string(encode("CERTIFICATE", a.pair.Leaf.Raw))) {
		if err := private.Write(filepath.Join(dir, AuthorityFile), a.trusted); err != nil {
			return nil, err
		}
	}
	return holder, writePair(dir, role, certificate, key)
}

// sign makes a key and its certificate, which signs itself if issuer is nil.
func sign(template *x509.Certificate, issuer *tls.Certificate, expiry time.Time) (*x509.Certificate, crypto.PrivateKey, error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return nil, nil, err
	}
	if issuer == nil {
		issuer = &tls.Certificate{Leaf: template, PrivateKey: key}
	}
	template.NotBefore = time.Now().Add(-backdating)
	template.NotAfter = expiry
	template.BasicConstraintsValid = true
	der, err := x509.CreateCertificate(rand.Reader, template, issuer.Leaf, key.Public(), issuer.PrivateKey)
	if err != nil {
		return nil, nil, err
	}
	certificate, err := x509.ParseCertificate(der)
	return certificate, key, err
}

func encode(kind string, der []byte) []byte {
	return pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der})
}

func writePair(dir, role string, certificate *x509.Certificate, key crypto.PrivateKey) error {
	der, err := x509.MarshalPKCS8PrivateKey(key)
	if err == nil {
		err = private.Write(filepath.Join(dir, role+".key"), encode("PRIVATE KEY", der))
	}
	if err != nil {
		return err
	}
	return private.Write(filepath.Join(dir, role+".crt"), encode("CERTIFICATE", certificate.Raw))
}

// ReadHolder reads a file of certificates, and checks nothing.
func ReadHolder(path string) (*Holder, error) {
	data, err := private.Read(path)
	if err != nil {
		return nil, err
	}
	chain, err := parseCertificates(path, data)
	return NewHolder(chain), err
}

func parseCertificates(path string, data []byte) (all []*x509.Certificate, err error) {
	for block, rest := pem.Decode(data); block != nil; block, rest = pem.Decode(rest) {
		if block.Type == "CERTIFICATE" {
			certificate, err := x509.ParseCertificate(block.Bytes)
			if err != nil {
				return nil, fmt.Errorf("%s: %w", path, err)
			}
			all = append(all, certificate)
		}
	}
	if all == nil {
		return nil, fmt.Errorf("%s has no certificate in PEM form; convert one in DER form with openssl x509 -inform der", path)
	}
	return all, nil
}
