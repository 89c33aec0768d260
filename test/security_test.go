package test

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math/rand/v2"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/clusq/clusq/internal/check"
)

// certifiedPair is pair, with certificates. dir has the authority in ca.
func certifiedPair(t testing.TB) (host, sender server, dir string) {
	dir = t.TempDir()
	clusq(t, "", "cert", "lab", "HOST", "SENDER", "--ca", dir+"/ca", "--out", dir).succeeded(t)
	host = plan(t, "HOST", "--cluster", "C", "--repository")
	sender = plan(t, "SENDER", "--join", host.Listen)
	host.Certs, sender.Certs = dir+"/HOST", dir+"/SENDER"
	host.start().mqsc("DEFINE QLOCAL(Q) CLUSTER(C) MAXDEPTH(999999999)")
	return host, sender.start(), dir
}

func TestCertificatesAndUsersFromTheCommandLine(t *testing.T) {
	t.Parallel()
	host, sender, dir := certifiedPair(t)
	ca, app := dir+"/ca", dir+"/app"
	clusq(t, "", "cert", "ca", ca).failed(t, 1, "already exists")
	clusq(t, "", "cert", "node", "X", "--ca", ca, "--out", dir+"/x", "--host", "h:1414").failed(t, 1, "with no port")
	clusq(t, "", "cert", "node", "X", "--ca", ca, "--out", host.Certs).failed(t, 1, `the certificate of queue manager "HOST"`)
	check.Contains(t, clusq(t, "", "cert", "client", "app", "--ca", ca, "--out", app).succeeded(t), `user "app", serial `)
	before := clusq(t, "", "cert", "show", host.Certs).succeeded(t)
	clusq(t, "", "cert", "lab", "HOST", "--ca", ca, "--out", dir).succeeded(t)
	check.Equal(t, "after the same command again", clusq(t, "", "cert", "show", host.Certs).succeeded(t), before)

	clusq(t, "", "user", "add", "fred", "--certs", sender.Certs).failed(t, 1, "--no-password")
	clusq(t, "hunter2\r\n", "user", "add", "fred", "--group", "staff", "--certs", sender.Certs).succeeded(t)
	clusq(t, "", "user", "add", "fred", "--keep-password", "--group", "staff,putters", "--certs", sender.Certs).succeeded(t)
	check.Equal(t, "users", clusq(t, "", "user", "list", "--certs", sender.Certs).succeeded(t), "fred\tpassword\tstaff,putters\n")
	check.OK(t, filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		if info := check.Must(entry.Info())(t); path != dir && info.Mode().Perm()&0o077 != 0 && (info.IsDir() || info.Size() > 0) {
			t.Errorf("%s has the mode %v", path, info.Mode())
		}
		return err
	}))

	sender.mqsc("SET AUTHREC OBJTYPE(QMGR) GROUP('staff') AUTHADD(CONNECT)\nSET AUTHREC PROFILE(Q) OBJTYPE(QUEUE) GROUP('putters') AUTHADD(PUT)")
	sender.run("x\n", "put", "Q", "--certs", app).failed(t, 1, "2035 MQRC_NOT_AUTHORIZED")
	sender.run("x\n", "put", "Q", "--certs", app, "--user", "fred").failed(t, 1, "CLUSQ_PASSWORD")
	password := filepath.Join(t.TempDir(), "password")
	check.OK(t, os.WriteFile(password, []byte("hunter2\n"), 0o600))
	asFred := []string{"--certs", app, "--user", "fred", "--password-file", password}
	sender.run("as fred\n", append(asFred, "put", "Q")...).succeeded(t)
	check.Equal(t, "got", host.run("", "get", "Q", "--count", "1", "--wait", "30s").succeeded(t), "as fred\n")
	sender.run("", append(asFred, "dump")...).failed(t, 1, "2035", "for administrators")

	sender.run("", "cert", "revoke", app).failed(t, 1, "holds no full repository")
	check.Contains(t, host.run("", "cert", "revoke", check.Must(filepath.Glob(ca + "/issued/app-*"))(t)[0]).succeeded(t), "revoked in cluster C")
	check.EventuallyContains(t, func() string { return sender.run("x\n", append(asFred, "put", "Q")...).stderr }, "2035", "refuses the connection")
	clusq(t, "", "user", "remove", "fred", "--certs", sender.Certs).succeeded(t)
	clusq(t, "", "user", "remove", "fred", "--certs", sender.Certs).failed(t, 1, "not found")
	check.Equal(t, "the password in the log", strings.Contains(sender.Log(), "hunter2"), false)
}

func statusOf(t *testing.T, transport *http.Transport, r *http.Request) int {
	response, err := transport.RoundTrip(r)
	check.OK(t, err)
	check.OK(t, response.Body.Close())
	return response.StatusCode
}

func TestFurtherHostNamesCanBeAllowed(t *testing.T) {
	t.Parallel()
	s := plan(t, "A", "--insecure", "--allow-host", "mq.example,*.svc").start()
	for host, want := range map[string]int{"MQ.example:80": http.StatusOK, "a.svc": http.StatusOK, "192.0.2.1": http.StatusOK, "elsewhere.example": http.StatusForbidden} {
		r := check.Must(http.NewRequestWithContext(t.Context(), http.MethodGet, "http://"+s.HTTP+"/v1/queues", nil))(t)
		r.Host = host
		check.Equal(t, host, statusOf(t, &http.Transport{DisableKeepAlives: true}, r), want)
	}
}

func TestGarbageAndStalledConnectionsStopNobody(t *testing.T) {
	if testing.Short() {
		t.Skip("it opens thousands of connections, and waits for their timeout")
	}
	t.Parallel()
	const stalled, maxGrowth = 2300, 200 << 10
	secured, sender, _ := certifiedPair(t)
	plain := plan(t, "PLAIN", "--cluster", "C", "--repository").start()
	plain.mqsc("DEFINE QLOCAL(Q)")
	residentKiB := func(s server) int {
		status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", s.PID())) // Only Linux has it.
		_, rest, _ := strings.Cut(string(status), "VmHWM:")
		kib, _ := strconv.Atoi(append(strings.Fields(rest), "0")[0])
		return kib
	}
	var opened, ended atomic.Int64
	for _, pair := range [][2]server{{secured, sender}, {plain, plain}} {
		s, before := pair[0], residentKiB(pair[0])
		garbage, packets := make([]byte, 1<<20), check.Must(net.Dial("udp", s.Listen))(t)
		_, _ = rand.NewChaCha8([32]byte{}).Read(garbage)
		for part := range slices.Chunk(garbage, 1000) {
			check.Must(packets.Write(append([]byte("\xf4\x01C"), part...)))(t) // With the label of its pool.
		}
		check.OK(t, packets.Close())
		for _, address := range []string{s.Listen, s.HTTP} {
			openings := []string{
				"", "\x16\x03\x01\x3f\xff\x01", "PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n", "GET / HTTP/1.1\r\nHost: localhost\r\nX: ",
				"POST /ibmmq/rest/v2/login HTTP/1.1\r\nHost: localhost\r\nContent-Length: 99\r\n\r\n{",
			}
			for i := range stalled {
				conn := check.Must(net.Dial("tcp", address))(t)
				opened.Add(1)
				go func() {
					if _, _ = conn.Write([]byte(openings[i%len(openings)])); i >= stalled-2*len(openings) {
						_, _ = conn.Write(garbage)
					}
					_ = conn.SetReadDeadline(time.Now().Add(2 * check.Patience))
					if _, err := io.Copy(io.Discard, conn); !errors.Is(err, os.ErrDeadlineExceeded) {
						ended.Add(1)
					}
					_ = conn.Close()
				}()
			}
		}
		pair[1].run("served\n", "put", "Q").succeeded(t)
		check.Equal(t, "got", s.run("", "get", "Q", "--count", "1", "--wait", "30s").succeeded(t), "served\n")
		page := check.Must(http.NewRequestWithContext(t.Context(), http.MethodGet, "http://"+s.HTTP+"/v1/queues", nil))(t)
		browser := &http.Transport{DisableKeepAlives: true}
		if s.Certs != "" {
			pair := check.Must(tls.LoadX509KeyPair(s.Certs+"/client.crt", s.Certs+"/client.key"))(t)
			page.URL.Scheme, browser.TLSClientConfig = "https", &tls.Config{Certificates: []tls.Certificate{pair}, RootCAs: x509.NewCertPool()}
			browser.TLSClientConfig.RootCAs.AppendCertsFromPEM(check.Must(os.ReadFile(s.Certs + "/ca.crt"))(t))
		}
		check.Equal(t, "HTTP", statusOf(t, browser, page), http.StatusOK)
		grown := residentKiB(s) - before
		t.Logf("%s grew by %d KiB", s.Name, grown)
		check.Equal(t, "its memory is bounded", grown < maxGrowth, true)
	}
	check.Eventually(t, "connections that were ended", ended.Load, opened.Load())
}
