// Package dn reads, writes and matches the distinguished names of certificates, as SSLPEER spells them.
package dn

import (
	"cmp"
	"crypto/x509"
	"crypto/x509/pkix"
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode"

	"github.com/clusq/clusq/internal/wildcard"
)

type attributeType struct{ keyword, oid string }

// attributes are in IBM MQ's order of precedence, with the object identifier of each.
var attributes = []attributeType{
	{"SERIALNUMBER", ""}, {"MAIL", "0.9.2342.19200300.100.1.3"}, {"E", "1.2.840.113549.1.9.1"}, {"UID", "0.9.2342.19200300.100.1.1"},
	{"CN", "2.5.4.3"}, {"T", "2.5.4.12"}, {"OU", "2.5.4.11"}, {"DC", "0.9.2342.19200300.100.1.25"}, {"O", "2.5.4.10"}, {"STREET", "2.5.4.9"},
	{"L", "2.5.4.7"}, {"ST", "2.5.4.8"}, {"PC", "2.5.4.17"}, {"C", "2.5.4.6"},
	{"UNSTRUCTUREDNAME", "1.2.840.113549.1.9.2"}, {"UNSTRUCTUREDADDRESS", "1.2.840.113549.1.9.8"}, {"DNQ", "2.5.4.46"},
}

const serialNumber = 0 // Its place in attributes. It is the certificate's, not part of the subject.

var synonyms = map[string]string{"USERID": "UID", "SP": "ST", "S": "ST", "POSTALCODE": "PC", "EMAIL": "E", "EMAILADDRESS": "E", "TITLE": "T"}

type part struct {
	attribute int
	value     string
}

// Name is a distinguished name, or a pattern whose values may hold *. Its parts are in order of precedence.
type Name []part

func (n Name) sorted() Name {
	slices.SortStableFunc(n, func(a, b part) int { return cmp.Compare(a.attribute, b.attribute) })
	return n
}

// Subject returns a certificate's subject, with its serial number.
func Subject(c *x509.Certificate) Name {
	return append(Name{{serialNumber, fmt.Sprintf("%X", c.SerialNumber)}}, Of(c.Subject)...)
}

// Of leaves out the attributes that SSLPEER cannot name.
func Of(parsed pkix.Name) (n Name) {
	for _, given := range parsed.Names {
		for i, attribute := range attributes {
			if value, isText := given.Value.(string); isText && attribute.oid == given.Type.String() {
				n = append(n, part{i, value})
			}
		}
	}
	return n.sorted()
}

// Parse reads "CN=app*, O=Shop". Parts end at a comma or semicolon; double quotes or a backslash protect one. A lone * is any certificate.
func Parse(text string) (n Name, err error) {
	const maxBytes = 1024
	if len(text) > maxBytes || strings.ContainsFunc(text, unicode.IsControl) {
		return nil, fmt.Errorf("a distinguished name has at most %d bytes, and no control character", maxBytes)
	}
	if text = strings.TrimSpace(text); text == "*" {
		return Name{{serialNumber, "*"}}, nil
	}
	for text != "" {
		keyword, rest, found := strings.Cut(text, "=")
		keyword = strings.ToUpper(strings.TrimSpace(keyword))
		at := slices.IndexFunc(attributes, func(a attributeType) bool { return a.keyword == cmp.Or(synonyms[keyword], keyword) })
		if !found || at < 0 {
			return nil, fmt.Errorf("%.40q does not start with an attribute of a distinguished name; write them as in 'CN=app,OU=Payments,O=Shop,C=GB'", text)
		}
		var value string
		if value, text, err = cutValue(rest); err != nil {
			return nil, err
		}
		if at == serialNumber {
			value = cmp.Or(strings.TrimLeft(strings.ToUpper(strings.ReplaceAll(value, ":", "")), "0"), "0")
		}
		n = append(n, part{at, value})
	}
	return n.sorted(), nil
}

func cutValue(text string) (value, rest string, err error) {
	var (
		out             []byte
		kept            int // Blanks after this length are not part of the value.
		quoted, escaped bool
	)
	text = strings.TrimLeft(text, " ")
	for i := range len(text) {
		c := text[i]
		if !escaped && !quoted && (c == ',' || c == ';') {
			rest = strings.TrimSpace(text[i+1:])
			break
		}
		switch {
		case !escaped && c == '\\':
			escaped = true
		case !escaped && c == '"':
			quoted = !quoted
		default:
			out = append(out, c)
			if c != ' ' || quoted || escaped {
				kept = len(out)
			}
			escaped = false
		}
	}
	if quoted || escaped || kept == 0 {
		return "", "", errors.New("a value in the distinguished name is empty, or has an open double quote or a backslash at its end")
	}
	return string(out[:kept]), rest, nil
}

// String is what Parse reads.
func (n Name) String() string {
	written := make([]string, len(n))
	for i, p := range n {
		value := p.value
		if strings.ContainsAny(value, `,;"\`) || value != strings.TrimSpace(value) {
			value = `"` + strings.NewReplacer(`\`, `\\`, `"`, `\"`).Replace(value) + `"`
		}
		written[i] = attributes[p.attribute].keyword + "=" + value
	}
	return strings.Join(written, ",")
}

// Matches reports whether each part of the pattern n matches some part of name. An empty pattern matches even no name.
func (n Name) Matches(name Name) bool {
	return !slices.ContainsFunc(n, func(wanted part) bool {
		if wanted == (part{serialNumber, "*"}) {
			return len(name) == 0
		}
		return !slices.ContainsFunc(name, func(p part) bool { return p.attribute == wanted.attribute && wildcard.Match(wanted.value, p.value) })
	})
}

// Compare is negative if a is the more specific pattern: it names an attribute of higher precedence, or names one more exactly.
func Compare(a, b Name) int {
	telling := func(n Name) Name {
		return slices.DeleteFunc(slices.Clone(n), func(p part) bool { return p.value == "*" })
	}
	x, y := telling(a), telling(b)
	for i := range min(len(x), len(y)) {
		if order := cmp.Or(cmp.Compare(x[i].attribute, y[i].attribute), wildcard.Compare(x[i].value, y[i].value)); order != 0 {
			return order
		}
	}
	return cmp.Or(cmp.Compare(len(y), len(x)), cmp.Compare(len(b), len(a)), cmp.Compare(a.String(), b.String()))
}
