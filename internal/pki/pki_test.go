package pki

import (
	"crypto"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/clusq/clusq/internal/check"
)

var quiet = slog.New(slog.DiscardHandler)

func signed(t *testing.T, template x509.Certificate, commonName string, issuer *tls.Certificate) *tls.Certificate {
	template.Subject = pkix.Name{CommonName: commonName}
	certificate, key, err := sign(&template, issuer, time.Now().Add(90*24*time.Hour))
	check.OK(t, err)
	return &tls.Certificate{Leaf: certificate, PrivateKey: key}
}

func write(t *testing.T, dir, file string, data ...[]byte) {
	check.OK(t, os.WriteFile(filepath.Join(dir, file), slices.Concat(data...), 0o600))
}

func pemOf(c *tls.Certificate) []byte { return encode("CERTIFICATE", c.Leaf.Raw) }

func TestOnlyAServersCertificateIsAQueueManagers(t *testing.T) {
	server, client, host := x509.ExtKeyUsageServerAuth, x509.ExtKeyUsageClientAuth, []string{"h"}
	for want, templates := range map[bool][]x509.Certificate{
		true:  {{DNSNames: host}, {DNSNames: host, ExtKeyUsage: []x509.ExtKeyUsage{server, client}}},
		false: {{}, {ExtKeyUsage: []x509.ExtKeyUsage{server, client}}, {DNSNames: host, ExtKeyUsage: []x509.ExtKeyUsage{client}}},
	} {
		for _, template := range templates {
			check.Equal(t, "a queue manager's", NewHolder([]*x509.Certificate{signed(t, template, "X", nil).Leaf}).Manager, want)
		}
	}
}

func TestAnotherAuthorityWithAnIntermediateAndARevocationList(t *testing.T) {
	signing := x509.Certificate{IsCA: true, KeyUsage: x509.KeyUsageCertSign | x509.KeyUsageCRLSign}
	root := signed(t, signing, "root", nil)
	middle := signed(t, signing, "middle", root)
	node, user, dir := signed(t, x509.Certificate{DNSNames: []string{"h"}}, "QM", middle), signed(t, x509.Certificate{}, "app", middle), t.TempDir()
	_, err := Load(dir, "QM", quiet)
	check.Fails(t, err, "ca.crt is missing")
	write(t, dir, AuthorityFile, pemOf(root))
	check.OK(t, writePair(dir, Node, node.Leaf, node.PrivateKey))
	_, err = Load(dir, "QM", quiet)
	check.Fails(t, err, "with any intermediate after it")
	write(t, dir, "node.crt", pemOf(node), pemOf(middle))
	keys := check.Must(Load(dir, "QM", quiet))(t)
	presented := []*x509.Certificate{user.Leaf, middle.Leaf}
	check.OK(t, keys.verify(keys.files.Fresh(), presented, x509.ExtKeyUsageClientAuth))

	list := &x509.RevocationList{Number: user.Leaf.SerialNumber, RevokedCertificateEntries: []x509.RevocationListEntry{{SerialNumber: user.Leaf.SerialNumber, RevocationTime: time.Now()}}}
	der := check.Must(x509.CreateRevocationList(rand.Reader, list, middle.Leaf, middle.PrivateKey.(crypto.Signer)))(t)
	for _, form := range [][]byte{der, encode("X509 CRL", der)} {
		write(t, dir, revocationFile, form)
		check.Fails(t, keys.verify(keys.files.Fresh(), presented, x509.ExtKeyUsageClientAuth), "revoked in ca.crl")
	}
	write(t, dir, revocationFile, []byte("garbage"))
	check.Fails(t, keys.Reload(), "not a revocation list")
	check.Fails(t, keys.verify(keys.files.Fresh(), presented, x509.ExtKeyUsageClientAuth), "revoked in ca.crl")

	serverOnly := signed(t, x509.Certificate{DNSNames: []string{"h"}, ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth}}, "QM", root)
	check.OK(t, writePair(dir, Node, serverOnly.Leaf, serverOnly.PrivateKey))
	check.Fails(t, keys.Reload(), "lacks a usage")
}

type closer chan struct{}

func (c closer) Close() error {
	select {
	case c <- struct{}{}:
	default:
	}
	return nil
}

func TestAConnectionEndsWithItsCertificateOrItsAuthority(t *testing.T) {
	dir, old, next := t.TempDir(), check.Must(NewAuthority(t.TempDir(), time.Hour))(t), check.Must(NewAuthority(t.TempDir(), time.Hour))(t)
	write(t, dir, AuthorityFile, old.trusted, next.trusted)
	check.Must(next.IssueNode(dir, "QM", []string{"h"}, time.Hour))(t)
	keys := check.Must(Load(dir, "QM", quiet))(t)
	expiring, distrusted, lasting := make(closer, 1), make(closer, 1), make(closer, 1)
	keys.Watch(check.Must(next.IssueClient(t.TempDir(), "a", time.Second))(t).Chain, expiring)
	keys.Watch(check.Must(old.IssueClient(t.TempDir(), "b", time.Hour))(t).Chain, distrusted)
	keys.Watch(check.Must(next.IssueClient(t.TempDir(), "c", time.Hour))(t).Chain, lasting)
	go keys.Run(t.Context())
	closed := func() []int { return []int{len(expiring), len(distrusted), len(lasting)} }
	check.Eventually(t, "closed", closed, []int{1, 0, 0})
	write(t, dir, AuthorityFile, next.trusted)
	check.Eventually(t, "closed", closed, []int{1, 1, 0})
}

func FuzzFiles(f *testing.F) {
	f.Add([]byte("-----BEGIN X509 CRL-----\nAAAA\n-----END X509 CRL-----\n"))
	f.Add([]byte("0a:FF"))
	f.Fuzz(func(t *testing.T, data []byte) {
		_ = (&files{revoked: map[issued]bool{}}).readRevocations(data)
		if chain, err := parseCertificates("file", data); err == nil {
			check.Equal(t, "a holder", NewHolder(chain) != nil, true)
		}
		if serial, err := ParseSerial(string(data)); err == nil {
			check.Equal(t, "read back", check.Must(ParseSerial(serial))(t), serial)
		}
	})
}
