package pki

import (
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"time"

	"github.com/clusq/clusq/internal/private"
)

// files is one reading of a queue manager's folder.
type files struct {
	own   tls.Certificate
	roots *x509.CertPool
	// chain leads from its own certificate to an authority.
	chain   []*x509.Certificate
	revoked map[issued]bool
}

type issued struct{ issuer, serial string }

// paths are those of a queue manager's folder. Only the revocations may be missing.
type paths struct{ authority, certificate, key, revocations string }

func pathsIn(dir string) paths {
	return paths{filepath.Join(dir, AuthorityFile), filepath.Join(dir, Node+".crt"), filepath.Join(dir, Node+".key"), filepath.Join(dir, revocationFile)}
}

func (p paths) all() []string { return []string{p.authority, p.certificate, p.key, p.revocations} }

func readFiles(paths paths, manager string) (*files, error) {
	data := map[string][]byte{}
	for _, path := range paths.all() {
		var err error
		if data[path], err = private.Read(path); errors.Is(err, fs.ErrNotExist) && path != paths.revocations {
			return nil, fmt.Errorf("%s is missing; make the folder with clusq cert node %s", path, manager)
		} else if err != nil && !errors.Is(err, fs.ErrNotExist) {
			return nil, err
		}
	}
	f := &files{roots: x509.NewCertPool(), revoked: map[issued]bool{}}
	roots, err := parseCertificates(paths.authority, data[paths.authority])
	chain, errChain := parseCertificates(paths.certificate, data[paths.certificate])
	if err = errors.Join(err, errChain); err != nil {
		return nil, err
	}
	for _, root := range roots {
		f.roots.AddCert(root)
	}
	if f.own, err = tls.X509KeyPair(data[paths.certificate], data[paths.key]); err != nil {
		return nil, fmt.Errorf("%s is not the key of %s, in PEM form and with no passphrase (%w)", paths.key, paths.certificate, err)
	}
	if err := NewHolder(chain).CheckIs(manager); err != nil {
		return nil, fmt.Errorf("%s: %w; it needs the common name %s, a host name or IP address, and the usages serverAuth and clientAuth", paths.certificate, err, manager)
	}
	for _, usage := range []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth, x509.ExtKeyUsageClientAuth} {
		if f.chain, err = f.verify(chain, usage); err != nil {
			return nil, fmt.Errorf("%s: %w", paths.certificate, err)
		}
	}
	if err := f.readRevocations(data[paths.revocations]); err != nil {
		return nil, fmt.Errorf("%s is not a revocation list in PEM or DER form: %w", paths.revocations, err)
	}
	return f, nil
}

// readRevocations checks no signature: the file is as much the administrator's word as ca.crt is.
func (f *files) readRevocations(data []byte) error {
	var lists [][]byte
	for block, rest := pem.Decode(data); block != nil; block, rest = pem.Decode(rest) {
		lists = append(lists, block.Bytes)
	}
	if lists == nil && data != nil {
		lists = [][]byte{data}
	}
	for _, der := range lists {
		list, err := x509.ParseRevocationList(der)
		if err != nil {
			return err
		}
		for _, entry := range list.RevokedCertificateEntries {
			f.revoked[issued{string(list.RawIssuer), fmt.Sprintf("%X", entry.SerialNumber)}] = true
		}
	}
	return nil
}

func (f *files) verify(presented []*x509.Certificate, usage x509.ExtKeyUsage) ([]*x509.Certificate, error) {
	options := x509.VerifyOptions{Roots: f.roots, Intermediates: x509.NewCertPool(), KeyUsages: []x509.ExtKeyUsage{usage}}
	for _, c := range presented[1:] {
		options.Intermediates.AddCert(c)
	}
	chains, err := presented[0].Verify(options)
	if err == nil {
		return chains[0], nil
	}
	holder := NewHolder(presented)
	if _, stranger := errors.AsType[x509.UnknownAuthorityError](err); stranger {
		return nil, fmt.Errorf("the certificate of %v is from %.100q, which ca.crt does not have; use one from the same authority, with any intermediate after it", holder, presented[0].Issuer)
	}
	invalid, isInvalid := errors.AsType[x509.CertificateInvalidError](err)
	switch {
	case isInvalid && invalid.Reason == x509.Expired:
		return nil, outOfDate(holder, invalid.Cert)
	case isInvalid && invalid.Reason == x509.IncompatibleUsage:
		return nil, fmt.Errorf("the certificate of %v lacks a usage; a user's needs clientAuth, and a queue manager's serverAuth too", holder)
	}
	return nil, fmt.Errorf("the certificate of %v is not valid: %w", holder, err)
}

func outOfDate(holder *Holder, c *x509.Certificate) error {
	if time.Now().Before(c.NotBefore) {
		return fmt.Errorf("the certificate of %v is not valid before %s; check the clocks", holder, c.NotBefore.Format(time.RFC3339))
	}
	return fmt.Errorf("the certificate of %v expired at %s; renew it", holder, c.NotAfter.Format(time.RFC3339))
}
