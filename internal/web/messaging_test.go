package web_test

import (
	"fmt"
	"net"
	"net/http"
	"net/url"
	"regexp"
	"runtime"
	"strconv"
	"strings"
	"testing"

	"github.com/clusq/clusq/client"
	"github.com/clusq/clusq/internal/check"
)

const (
	messageID     = "ibm-mq-md-messageId"
	correlationID = "ibm-mq-md-correlationId"
	expiry        = "ibm-mq-md-expiry"
	persistence   = "ibm-mq-md-persistence"
	priority      = "ibm-mq-md-priority"
	replyTo       = "ibm-mq-md-replyTo"
	properties    = "ibm-mq-usr"
)

var patiently = fmt.Sprint("?wait=", check.Patience.Milliseconds())

func (s *site) messagePath(version, queue string) string {
	return "/ibmmq/rest/" + version + "/messaging/qmgr/" + s.name + "/queue/" + url.PathEscape(queue) + "/message"
}

// put returns the message's id.
func (s *site) put(queue, body string, headers ...string) string {
	s.t.Helper()
	return s.call(http.MethodPost, s.messagePath("v3", queue), body, headers...).is(http.StatusCreated).header.Get(messageID)
}

func (s *site) get(queue, query string) answer {
	s.t.Helper()
	return s.call(http.MethodDelete, s.messagePath("v3", queue)+query, "")
}

func TestEachVersionPutsBrowsesAndGets(t *testing.T) {
	s := alone(t, "DEFINE QLOCAL('a/b%')")
	for version, prefix := range map[string]string{"v1": "", "v2": "", "v3": "ID:"} {
		path, correlation := s.messagePath(version, "a/b%"), prefix+strings.Repeat("ab", 24)
		first := s.call(http.MethodPost, path, "first").is(http.StatusCreated).header.Get(messageID)
		second := s.call(http.MethodPost, path, "second", correlationID, correlation).header.Get(messageID)
		third := s.call(http.MethodPost, path, "").header.Get(messageID)
		check.Equal(t, "the form of "+first, regexp.MustCompile("^"+prefix+"[0-9a-f]{48}$").MatchString(first), true)
		s.call(http.MethodGet, path+"list?limit=2", "").isJSON(fmt.Sprintf(`{"messages":[{"messageId":%q,"correlationId":%q,"format":"MQSTR"},
			{"messageId":%q,"correlationId":%q,"format":"MQSTR"}]}`, first, prefix+strings.Repeat("0", 48), second, correlation))
		s.call(http.MethodDelete, path+"?messageId="+first+"&correlationId="+correlation, "").is(http.StatusNoContent)
		for _, want := range [][3]string{{"?correlationId=" + correlation, "second", second}, {"?messageId=" + third, "", third}, {"", "first", first}} {
			for _, method := range []string{http.MethodGet, http.MethodDelete} {
				got := s.call(method, path+want[0], "").is(http.StatusOK)
				check.Equal(t, method+want[0], [3]string{want[0], got.body, got.header.Get(messageID)}, want)
			}
		}
		s.call(http.MethodGet, path, "").is(http.StatusNoContent)
		s.call(http.MethodDelete, path+"?wait=1", "").is(http.StatusNoContent)
		s.call(http.MethodGet, path+"list", "").isJSON(`{"messages":[]}`)
	}
	s.awaitStatus("a/b%", "curdepth", 0)
}

func TestBodiesComeBackByteForByte(t *testing.T) {
	s := alone(t, "DEFINE QLOCAL(Q)")
	var everyByte []byte
	for c := range 256 {
		everyByte = append(everyByte, byte(c))
	}
	const text, binary = "text/plain;charset=utf-8", "application/octet-stream"
	for _, c := range []struct{ body, sent, got string }{
		{"héllo\r\n", text, text}, {`{"a":1}`, "application/json", text}, {"<script>", "text/html", text}, {"a=b+c", "application/x-www-form-urlencoded", text},
		{"plain", absent, text}, {"plain", binary, binary}, {string(everyByte), "text/plain", binary}, {strings.Repeat(string(everyByte), 4<<20/256), binary, binary},
	} {
		s.put("Q", c.body, "Content-Type", c.sent)
		got := s.get("Q", "").is(http.StatusOK)
		check.Equal(t, "message sent as "+c.sent, []string{got.header.Get("Content-Type"), got.header.Get("X-Content-Type-Options"), got.body}, []string{c.got, "nosniff", c.body})
	}
}

func TestTheDescriptorTravelsInHeaders(t *testing.T) {
	s := alone(t, "DEFINE QLOCAL(Q) DEFPRTY(2)", "DEFINE QLOCAL(FAST) DEFPSIST(NO)")
	const all = `a;"x, \"y\"; z";string,b;true;boolean,c;-7;integer,d;4294967296;long,e;0.1;double,f;00ff;bytes`
	s.put("Q", "usual")
	s.put("Q", "urgent", priority, "9", expiry, "3600000", persistence, "nonPersistent", replyTo, "R@B", correlationID, "order 17", properties, all)
	headers := func(a answer) (values []string) {
		for _, key := range []string{priority, persistence, replyTo, correlationID, properties} {
			values = append(values, a.header.Get(key))
		}
		return values
	}
	padded := fmt.Sprintf("%x", "order 17") + strings.Repeat("00", 16)
	check.Equal(t, "in v2", headers(s.call(http.MethodGet, s.messagePath("v2", "Q"), "")), []string{"", "nonPersistent", "R@B", padded, ""})
	urgent := s.get("Q", "?correlationId=order+17")
	check.Equal(t, "in v3", headers(urgent), []string{"9", "nonPersistent", "R@B", "order 17", all})
	left := check.Must(strconv.Atoi(urgent.header.Get(expiry)))(t)
	check.Equal(t, fmt.Sprint("a lifetime of ", left), left > 3_000_000 && left <= 3_600_000, true)
	usual := s.get("Q", "")
	check.Equal(t, "by default", append(headers(usual), usual.header.Get(expiry)), []string{"2", "persistent", "", "", "", "unlimited"})
	s.put("FAST", "x")
	check.Equal(t, "under DEFPSIST(NO)", s.get("FAST", "").header.Get(persistence), "nonPersistent")

	long := strings.Repeat("a long correlation id ", 2)
	s.put("Q", "one", correlationID, long+"1")
	s.put("Q", "two", correlationID, long+"2")
	check.Equal(t, "by a text that differs only at its end", s.get("Q", "?correlationId="+url.QueryEscape(long+"2")).body, "two")
}

func TestAnApplicationsTextStaysInItsHeader(t *testing.T) {
	s := alone(t, "DEFINE QLOCAL(Q)")
	put := func(text string) {
		check.Must(s.conn.PutOne(t.Context(), client.Destination{Queue: "Q"}, client.Message{Body: []byte("x"), Properties: map[string]client.Property{"k": client.TextProperty(text)}}))(t)
	}
	put("a\r\nSet-Cookie: b")
	got := s.get("Q", "")
	check.Equal(t, "headers", []string{got.header.Get(properties), got.header.Get("Set-Cookie")}, []string{`k;"a\u000d\u000aSet-Cookie: b";string`, ""})
	put(strings.Repeat("x", 64<<10))
	s.get("Q", "").refused(http.StatusInternalServerError, "stays on the queue")
	s.call(http.MethodDelete, s.messagePath("v2", "Q"), "").is(http.StatusOK)
}

func TestABadMessagingCallChangesNothing(t *testing.T) {
	s := alone(t, "DEFINE QLOCAL(Q)", "DEFINE QLOCAL(OFF) PUT(DISABLED) GET(DISABLED)", "DEFINE QLOCAL(FULL) MAXDEPTH(0)", "DEFINE QLOCAL(SMALL) MAXMSGL(1)", "ALTER QMGR MAXMSGL(32768)")
	s.put("Q", "kept")
	for _, c := range [][3]string{
		{expiry, "-1", "unlimited"}, {expiry, "1h", "unlimited"}, {persistence, "yes", "nonPersistent"}, {priority, "10", "0 to 9"}, {priority, "high", "0 to 9"},
		{replyTo, "Q@", "QUEUE@QMGR"}, {replyTo, "a b", "reply-to"}, {correlationID, "ID:12", "48 hexadecimal"}, {correlationID, strings.Repeat("x", 257), "256 bytes"},
		{messageID, "1", "48 hexadecimal"}, {"ibm-mq-md-expiri", "1", "no header ibm-mq-md-expiri"},
		{properties, "a=1", "cannot be read"}, {properties, "a;300;byte", "does not fit"}, {properties, "a;1,a;2", "repeated"},
	} {
		s.call(http.MethodPost, s.messagePath("v3", "Q"), "x", c[0], c[1]).refused(http.StatusBadRequest, c[2])
	}
	path := s.messagePath("v2", "Q")
	s.call(http.MethodPost, path, "x", correlationID, "text").refused(http.StatusBadRequest, "48 hexadecimal")
	s.call(http.MethodPost, path, "caf\xe9", "Content-Type", "text/plain;charset=iso-8859-1").refused(http.StatusUnsupportedMediaType, "application/octet-stream")
	s.call(http.MethodPost, path, "x", "Content-Encoding", "gzip").refused(http.StatusUnsupportedMediaType, "send it as it is")
	s.call(http.MethodPost, path, strings.Repeat("x", 8<<20)).refused(http.StatusRequestEntityTooLarge, `"reasonCode":2031`)
	s.call(http.MethodDelete, path, "{}").refused(http.StatusBadRequest, "takes no body")
	s.call(http.MethodGet, path+"list?limit=0", "").refused(http.StatusBadRequest, "from 1 to")
	for query, because := range map[string]string{
		"correlationID=a": "did you mean correlationId?", "correlationId=": "empty or repeated", "messageId=zz": "48 hexadecimal", "wait=-1": "from 0 to", "wait=%zz": "percent-encode",
	} {
		s.get("Q", "?"+query).refused(http.StatusBadRequest, because)
	}
	for queue, want := range map[string][2]int{"NONE": {404, 2085}, "OFF": {405, 2051}, "FULL": {503, 2053}, "SMALL": {413, 2030}, "Q@NOBODY": {404, 2087}} {
		s.call(http.MethodPost, s.messagePath("v2", queue), "xx").refused(want[0], fmt.Sprintf(`"completionCode":2,"reasonCode":%d`, want[1]))
	}
	s.get("OFF", "").refused(http.StatusMethodNotAllowed, `"reasonCode":2016`)
	s.get("NONE", "").refused(http.StatusNotFound, `"reasonCode":2085`)
	s.get("SYSTEM.DEFAULT.MODEL.QUEUE", "").refused(http.StatusBadRequest, "model queue")
	s.awaitStatus("Q", "curdepth", 1)
	check.Equal(t, "what is left", s.get("Q", "").body, "kept")
}

func TestAGetWaitsForAMessageOrTheStop(t *testing.T) {
	s := alone(t, "DEFINE QLOCAL(Q)", "DEFINE QLOCAL(EMPTY)")
	served, stopped := s.inBackground(http.MethodDelete, s.messagePath("v2", "Q")+patiently), s.inBackground(http.MethodDelete, s.messagePath("v2", "EMPTY")+"?wait=2147483647")
	s.awaitStatus("Q", "ipprocs", 1)
	s.awaitStatus("EMPTY", "ipprocs", 1)
	s.put("Q", "late")
	check.Equal(t, "body", served().is(http.StatusOK).body, "late")
	check.OK(t, s.node.Close())
	stopped().refused(http.StatusServiceUnavailable, "no message was taken")
}

// beginGet sends a get, and reads nothing.
func (s *site) beginGet(queue string) net.Conn {
	conn := check.Must(new(net.Dialer).DialContext(s.t.Context(), "tcp", s.address))(s.t)
	s.t.Cleanup(func() { _ = conn.Close() })
	check.OK(s.t, s.request(http.MethodDelete, s.messagePath("v2", queue)+patiently, "").Write(conn))
	return conn
}

func TestACallerThatLeavesWhileWaitingTakesNothing(t *testing.T) {
	s := alone(t, "DEFINE QLOCAL(Q)")
	conn := s.beginGet("Q")
	s.awaitStatus("Q", "ipprocs", 1)
	check.OK(t, conn.Close())
	s.awaitStatus("Q", "ipprocs", 0)
	s.put("Q", "kept")
	check.Equal(t, "body", s.get("Q", "").body, "kept")
}

func TestAMessageThatDidNotArriveWholeReturns(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("only Linux tells what has been acknowledged")
	}
	s := alone(t, "DEFINE QLOCAL(Q)")
	// The first fits in the sender's socket, so that writing it succeeds.
	for _, size := range []int{512 << 10, 4 << 20} {
		conn := s.beginGet("Q")
		check.OK(t, conn.(*net.TCPConn).SetReadBuffer(4096))
		id := s.put("Q", strings.Repeat("x", size))
		check.Must(conn.Read(make([]byte, 1)))(t)
		check.OK(t, conn.Close())
		check.Equal(t, "id", s.get("Q", patiently).is(http.StatusOK).header.Get(messageID), id)
	}
}

func TestConsumersShareAQueueWithoutRepeats(t *testing.T) {
	s := alone(t, "DEFINE QLOCAL(Q)")
	bodies, seen := check.Numbered("m", 40), map[string]bool{}
	var gets []func() answer
	for range bodies {
		gets = append(gets, s.inBackground(http.MethodDelete, s.messagePath("v2", "Q")+patiently))
	}
	for _, body := range bodies {
		s.put("Q", body)
	}
	for _, got := range gets {
		seen[got().is(http.StatusOK).body] = true
	}
	check.Equal(t, "distinct messages", len(seen), len(bodies))
	s.awaitStatus("Q", "curdepth", 0)
}
