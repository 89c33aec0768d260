package node

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials"

	"github.com/clusq/clusq/client"
	"github.com/clusq/clusq/internal/audit"
	"github.com/clusq/clusq/internal/check"
	"github.com/clusq/clusq/internal/mqsc"
	"github.com/clusq/clusq/internal/pki"
	"github.com/clusq/clusq/internal/private"
	"github.com/clusq/clusq/internal/users"
)

const year = 365 * 24 * time.Hour

// secureLab is a lab whose members have certificates from one authority. Each folder has an administrator's too.
type secureLab struct {
	*lab
	authority *pki.Authority
}

func newSecureLab(t *testing.T) secureLab {
	l := secureLab{newLab(t), check.Must(pki.NewAuthority(t.TempDir(), 10*year))(t)}
	l.defaults = []option{func(c *Config) {
		c.Certs, c.HTTP = l.managerCerts(c.Name), "127.0.0.1:0"
		check.Must(l.authority.IssueClient(c.Certs, "admin", year))(t)
	}}
	return l
}

func (l secureLab) managerCerts(manager string) string {
	dir := l.t.TempDir()
	check.Must(l.authority.IssueNode(dir, manager, []string{"127.0.0.1"}, year))(l.t)
	return dir
}

func (l secureLab) user(user string) client.Dialer {
	dir := l.t.TempDir()
	check.Must(l.authority.IssueClient(dir, user, year))(l.t)
	return client.Dialer{Certs: dir}
}

// uncertified trusts the authority, and has nothing to show.
func (l secureLab) uncertified() client.Dialer {
	d := l.user("nobody")
	check.OK(l.t, os.Remove(filepath.Join(d.Certs, "client.crt")))
	return d
}

func withPassword(d client.Dialer, user, password string) client.Dialer {
	d.User, d.Password = user, password
	return d
}

func through(channel string, d client.Dialer) client.Dialer {
	d.Channel = channel
	return d
}

// setUsers takes NAME:PASSWORD:GROUP.
func (m *member) setUsers(lines ...string) {
	file := users.File{}
	for _, line := range lines {
		fields := strings.Split(line, ":")
		user := users.User{Groups: strings.Fields(fields[2])}
		if fields[1] != "" {
			user.Password = check.Must(users.NewHash(fields[1], 1))(m.t)
		}
		file[fields[0]] = user
	}
	check.OK(m.t, private.Write(filepath.Join(m.config.Certs, users.FileName), file.Encode()))
}

func (m *member) letConnect(names ...string) {
	for _, user := range names {
		m.run(fmt.Sprintf("SET AUTHREC OBJTYPE(QMGR) PRINCIPAL('%s') AUTHADD(CONNECT)", user))
	}
}

func (m *member) grant(user, profile, rights string) {
	m.run(fmt.Sprintf("SET AUTHREC PROFILE('%s') OBJTYPE(QUEUE) PRINCIPAL('%s') AUTHADD(%s)", profile, user, rights))
}

func (m *member) tryAs(d client.Dialer) (*member, error) {
	d.Reconnect, d.Application = client.NoReconnect, "guest"
	conn, err := d.Dial(m.t.Context(), m.node.Address())
	if err != nil {
		return nil, err
	}
	m.t.Cleanup(func() { _ = conn.Close() })
	return &member{lab: m.lab, t: m.t, config: m.config, node: m.node, conn: conn}, nil
}

// as returns the same queue manager, through another's connection.
func (m *member) as(d client.Dialer) *member {
	m.t.Helper()
	return check.Must(m.tryAs(d))(m.t)
}

func (m *member) turnsAway(d client.Dialer, because ...string) {
	m.t.Helper()
	_, err := m.tryAs(d)
	check.Fails(m.t, err, because...)
}

func (m *member) runsAs(d client.Dialer, user string) {
	m.t.Helper()
	guest := m.as(d)
	m.await("CONN(*) WHERE(APPLTAG EQ 'guest')", "USERID", user)
	check.OK(m.t, guest.conn.Close())
	m.await("CONN(*) WHERE(APPLTAG EQ 'guest')", "USERID")
}

func (m *member) audited() string {
	return strings.ReplaceAll(string(check.Must(os.ReadFile(filepath.Join(m.config.Data, audit.FileName)))(m.t)), `\"`, `"`)
}

func serialIn(t *testing.T, dir, role string) string {
	return check.Must(pki.ReadHolder(filepath.Join(dir, role+".crt")))(t).Serial()
}

// tlsOf trusts the authority in dir, and shows the certificate of that role unless it is empty.
func tlsOf(t *testing.T, dir, role string) *tls.Config {
	config := &tls.Config{RootCAs: x509.NewCertPool()}
	config.RootCAs.AppendCertsFromPEM(check.Must(os.ReadFile(filepath.Join(dir, pki.AuthorityFile)))(t))
	if role != "" {
		pair := check.Must(tls.LoadX509KeyPair(filepath.Join(dir, role+".crt"), filepath.Join(dir, role+".key")))(t)
		config.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return &pair, nil }
	}
	return config
}

func (m *member) rawConn(config *tls.Config) *grpc.ClientConn {
	conn := check.Must(grpc.NewClient("passthrough:///"+m.node.Address(), grpc.WithTransportCredentials(credentials.NewTLS(config))))(m.t)
	m.t.Cleanup(func() { _ = conn.Close() })
	return conn
}

type webAnswer struct {
	// status is 0 if there was no answer.
	status int
	body   string
	header http.Header
}

// https takes headers as pairs of a name and a value.
func (m *member) https(config *tls.Config, method, path, body string, headers ...string) webAnswer {
	r := check.Must(http.NewRequestWithContext(m.t.Context(), method, "https://"+m.node.HTTPAddress()+path, strings.NewReader(body)))(m.t)
	r.Header.Set("ibm-mq-rest-csrf-token", "x")
	if r.Header.Set("Content-Type", "application/json"); strings.Contains(path, "/messaging/") {
		r.Header.Set("Content-Type", "text/plain")
	}
	for i := 0; i < len(headers); i += 2 {
		r.Header.Set(headers[i], headers[i+1])
	}
	if host := r.Header.Get("Host"); host != "" {
		r.Host = host
	}
	response, err := (&http.Transport{TLSClientConfig: config, DisableKeepAlives: true}).RoundTrip(r)
	if err != nil {
		return webAnswer{body: err.Error()}
	}
	defer func() { _ = response.Body.Close() }()
	return webAnswer{response.StatusCode, string(check.Must(io.ReadAll(response.Body))(m.t)), response.Header}
}

// viaGateway has m send a command to another member.
func (m *member) viaGateway(d client.Dialer, to *member, command string) string {
	answer := m.https(tlsOf(m.t, d.Certs, pki.Client), http.MethodPost, "/ibmmq/rest/v2/admin/action/qmgr/"+to.name()+"/mqsc",
		fmt.Sprintf(`{"type":"runCommand","parameters":{"command":%q}}`, mqsc.Printable(command)), "ibm-mq-rest-gateway-qmgr", m.name())
	return fmt.Sprint(answer.status, " ", answer.body)
}
