package console_test

import (
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/go-rod/rod/lib/input"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"

	"github.com/clusq/clusq/client"
	"github.com/clusq/clusq/internal/check"
	"github.com/clusq/clusq/internal/console"
	"github.com/clusq/clusq/internal/mqsc"
	"github.com/clusq/clusq/internal/pki"
	"github.com/clusq/clusq/internal/private"
	"github.com/clusq/clusq/internal/users"
	"github.com/clusq/clusq/node"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

type manager struct {
	t *testing.T
	*node.Node
	conn *client.Conn
}

func start(t *testing.T, config node.Config) manager {
	findBrowser(t)
	config.Data, config.Listen, config.HTTP, config.Log = t.TempDir(), "127.0.0.1:0", "127.0.0.1:0", slog.New(slog.DiscardHandler)
	n := check.Must(node.Start(t.Context(), config))(t)
	t.Cleanup(func() { check.OK(t, n.Close()) })
	conn := check.Must(client.Dialer{Reconnect: client.NoReconnect, Certs: config.Certs}.Dial(t.Context(), n.Address()))(t)
	t.Cleanup(func() { _ = conn.Close() })
	return manager{t, n, conn}
}

func (m manager) run(commands ...string) (output string) {
	m.t.Helper()
	for _, command := range commands {
		response := check.Must(m.conn.Command(m.t.Context(), command))(m.t)
		for _, reply := range response.GetReplies() {
			output += mqsc.FormatReply(reply)
		}
		check.Equal(m.t, output, response.GetOutcome(), clusqv1.Outcome_OUTCOME_DONE)
	}
	return output
}

func (m manager) await(command, part string) {
	m.t.Helper()
	check.EventuallyContains(m.t, func() string { return m.run(command) }, part)
}

func (m manager) put(queue, host, body string) {
	check.Must(m.conn.PutOne(m.t.Context(), client.Destination{Queue: queue, Manager: host}, client.Message{Body: []byte(body)}))(m.t)
}

const markup = `<img src=x><b id="made">bold</b>`

// The console is served by a partial repository that hosts nothing, so all that it shows and does is at other members.
func TestAClusterIsRunFromTheKeyboard(t *testing.T) {
	london := start(t, node.Config{Name: "LONDON", Cluster: "SHOP", Repository: true})
	join := func(name string) manager { return start(t, node.Config{Name: name, Join: []string{london.Address()}}) }
	paris, rome, shop := join("PARIS"), join("ROME"), join("WEB")
	join("OSLO")
	for _, host := range []manager{paris, rome} {
		host.run("DEFINE QLOCAL('Orders/EU') CLUSTER(SHOP) DEFBIND(NOTFIXED) DESCR('" + markup + "')")
	}
	b := openTab(t, "http://"+shop.HTTPAddress())

	b.shows("main", "5 of 5 members up", "LONDON ★ leader", "few repositories")
	b.isReadable(5)
	b.reach("LONDON")
	b.press(input.ArrowRight)
	b.await(labelOfFocus, "OSLO, member, idle")
	b.use("ROME")
	b.use("Suspend")
	b.shows(".tile", "ROME suspended")
	london.await("DISPLAY CLUSQMGR(ROME) SUSPEND", "SUSPEND(YES)")

	b.use("Orders/EU")
	b.shows("main", markup, "Orders/EU is a cluster queue", "100%", "None:")
	b.fill("Body", markup+"\x1b\u202e")
	b.use("Put")
	paris.await("DISPLAY QLOCAL('Orders/EU') CURDEPTH", "CURDEPTH(1)")
	b.use("Browse at PARIS")
	b.shows(".message", markup+`\u{1b}\u{202e}`)
	b.await("document.querySelector('#made, main img')", "null")
	b.await("document.querySelector('textarea').value.length", fmt.Sprint(len(markup)+2)) // It has outlived every refresh.
	b.screenshot("queue")

	b.use("Clear at PARIS")
	b.shows("dialog", "Clear Orders/EU at PARIS?")
	b.screenshot("question")
	b.press(input.Enter)
	b.await("document.querySelector('dialog')", "null")
	check.Contains(t, paris.run("DISPLAY QLOCAL('Orders/EU') CURDEPTH"), "CURDEPTH(1)")
	b.use("Clear at PARIS")
	b.use("Delete the messages")
	paris.await("DISPLAY QLOCAL('Orders/EU') CURDEPTH", "CURDEPTH(0)")

	shop.put("LATE", "PARIS", "1")
	shop.put("NEVER", "PARIS", "2")
	paris.await("DISPLAY QLOCAL(SYSTEM.DEAD.LETTER.QUEUE) CURDEPTH", "CURDEPTH(2)")
	b.use("Dead letters")
	b.shows("main", "LATE@PARIS", "NEVER@PARIS", "MQRC_UNKNOWN_OBJECT_NAME")
	b.use("Retry")
	b.shows("#toast", "Sent on 0 messages. The rest stay")
	b.screenshot("letters")
	paris.run("DEFINE QLOCAL(LATE)")
	b.use("Retry")
	paris.await("DISPLAY QLOCAL(LATE) CURDEPTH", "CURDEPTH(1)")
	b.await("document.querySelectorAll('tbody tr').length", "1")
	b.use("Discard")
	b.shows("dialog", "Discard 1 dead letter at PARIS?")
	b.use("Delete the messages")
	b.shows("main", "There are none")

	b.use("Map")
	b.use("ROME")
	b.use("Resume")
	london.await("DISPLAY CLUSQMGR(ROME) SUSPEND", "SUSPEND(NO)")
	b.reach("Suspend")
	b.press(input.Tab, input.Enter)
	b.fill("Command", "* two commands\nDEFINE QLOCAL(TYPED) +\n  MAXDEPTH(7)\nDISPLAY QLOCAL(TYPED) MAXDEPTH")
	b.press(input.Enter)
	b.shows(".transcript", "ROME › DEFINE QLOCAL(TYPED) MAXDEPTH(7)", "AMQ8006I", "AMQ8409I")
	b.fill("Command", "delete ql(TYPED)")
	b.press(input.Enter)
	b.shows("dialog", "Run this at ROME?")
	b.press(input.Escape)
	b.await("document.querySelector('dialog')", "null")
	check.Contains(t, rome.run("DISPLAY QLOCAL(TYPED)"), "MAXDEPTH(7)")
	b.use("Command")
	b.use("Run it")
	b.shows(".transcript", "AMQ8007I")
	b.screenshot("mqsc")

	check.OK(t, rome.Close())
	bound := check.Must(shop.conn.OpenWriter(t.Context(), "Orders/EU", client.WriterOptions{Manager: "ROME", Binding: client.BindOnOpen}))(t)
	check.Must(bound.Put(t.Context(), client.Message{Body: []byte("waits")}))(t)
	b.use("Map")
	b.shows("main", "4 of 5 members up", "ROME stopped", "1 stuck", "1 message waits at WEB for ROME")
	b.await("document.querySelector('.wire.bad text').textContent", "1 waiting")
	b.screenshot("map")
	b.use("Doctor")
	b.use("Open in MQSC at WEB")
	b.await("document.activeElement.value", "RESOLVE CHANNEL(TO.ROME) ACTION(RELEASE)")

	b.fitsANarrowDarkWindow("Queues", "Orders/EU", "Channels", "Dead letters", "Doctor", "MQSC", "Map")
	b.isReadable(5)
	b.await("document.querySelector('.wire.bad text').textContent", "1 waiting")
	check.OK(t, shop.Close())
	b.shows(".banner", "does not answer", "keeps trying")
}

func (b *tab) fitsANarrowDarkWindow(links ...string) {
	const background = "getComputedStyle(document.body).backgroundColor"
	b.await(background, "rgb(244, 246, 248)")
	b.prefer("dark")
	b.await(background, "rgb(13, 18, 23)")
	b.resize(375, 800)
	for _, link := range links {
		b.use(link)
		b.await("document.title.split(' · ')[0]", link)
		b.await("[document.documentElement, ...document.querySelectorAll('.card, .scroll')].filter(e => e.scrollWidth > e.clientWidth).map(e => e.className + e.innerText)", "")
		b.screenshot("narrow-" + filepath.Base(link))
	}
	b.use("Switch between light and dark")
	b.await(background, "rgb(244, 246, 248)")
}

func TestAUserLogsInAndHasOnlyItsOwnAuthority(t *testing.T) {
	certs := t.TempDir()
	authority := check.Must(pki.NewAuthority(t.TempDir(), 1000*time.Hour))(t)
	check.Must(authority.IssueNode(certs, "A", []string{"127.0.0.1"}, 900*time.Hour))(t)
	check.Must(authority.IssueClient(certs, "admin", time.Hour))(t)
	check.OK(t, private.Write(filepath.Join(certs, users.FileName), users.File{"ann": {Password: check.Must(users.NewHash("secret", 1))(t)}}.Encode()))
	a := start(t, node.Config{Name: "A", Certs: certs})
	a.run("DEFINE QLOCAL(SEEN)", "DEFINE QLOCAL(HIDDEN)", "SET AUTHREC OBJTYPE(QMGR) PRINCIPAL('ann') AUTHADD(CONNECT,DSP)", "SET AUTHREC PROFILE(SEEN) OBJTYPE(QUEUE) PRINCIPAL('ann') AUTHADD(DSP)")
	a.put("SEEN", "", "private")

	b := openTab(t, "https://"+a.HTTPAddress())
	b.fill("User", "ann")
	b.fill("Password", "wrong")
	b.press(input.Enter)
	b.shows(".failure", "2035")
	b.screenshot("login")
	b.fill("Password", "secret")
	b.press(input.Enter)
	b.use("Queues")
	b.await("[...document.querySelectorAll('tbody a.name')].map(a => a.innerText)", "SEEN")
	b.use("SEEN")
	b.use("Browse at A")
	b.shows(".failure", "lacks BROWSE")
	b.use("Put")
	b.shows(".failure", "lacks PUT")
	b.use("Dead letters")
	b.shows("main", "None can be seen", "You lack DSP on the dead-letter queue of 1 member")
	b.use("MQSC")
	b.fill("Command", "left behind")
	b.await("await (await import('/console/api.js')).logOut().then(() => 'ended')", "ended") // To the page, that is an expiry.
	b.shows("h1", "Log in")
	b.await("(await import('/console/store.js')).state.updated", "null")
	b.fill("User", "ann")
	b.fill("Password", "secret")
	b.press(input.Enter)
	b.await("document.querySelector('textarea').value", "")
	b.use("Log out ann")
	b.shows("h1", "Log in")
}

// crowd is a cluster in which each member sends to three others, and every fortieth is down.
func crowd(size int) *clusqv1.Survey {
	name := func(i int) string { return fmt.Sprintf("STORE.%03d", i%size) }
	down := func(i int) bool { return i%size%40 == 39 }
	cluster := &clusqv1.ClusterStatus{Name: "RETAIL", Quorum: true, Leader: name(0), Voters: []string{name(0), name(1), name(2)}}
	survey := &clusqv1.Survey{Qmid: name(0), Clusters: []*clusqv1.ClusterStatus{cluster}}
	for i := range size {
		member := &clusqv1.MemberStatus{Name: name(i), Qmid: name(i), FullRepository: i < 3, Liveness: clusqv1.Liveness_LIVENESS_ALIVE}
		if cluster.Members = append(cluster.Members, member); down(i) {
			member.Liveness = clusqv1.Liveness_LIVENESS_DEAD
			continue
		}
		report := &clusqv1.ReportResponse{QueueManager: name(i), Qmid: name(i), HistoryStepSeconds: 5}
		for _, to := range []int{1, i + 13, i + 58} {
			link := &clusqv1.LinkReport{Channel: "TO." + name(to), Partner: name(to), State: clusqv1.ChannelState_CHANNEL_STATE_RUNNING}
			if down(to) {
				link.State, link.Waiting = clusqv1.ChannelState_CHANNEL_STATE_RETRYING, int64(i*(to%2))
			} else if i%9 == 0 {
				link.RateHistory = []float32{0, float32(i)}
			}
			report.Links = append(report.Links, link)
		}
		survey.Reports = append(survey.Reports, report)
	}
	return survey
}

// showing serves the real console, with a survey that is made up.
func showing(t *testing.T, survey *clusqv1.Survey) *tab {
	return showingWith(t, survey, http.NewServeMux())
}

func showingWith(t *testing.T, survey *clusqv1.Survey, mux *http.ServeMux) *tab {
	answer := func(pattern string, body []byte) {
		mux.HandleFunc(pattern, func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Content-Type", "application/json")
			_, _ = w.Write(body)
		})
	}
	for pattern, message := range map[string]proto.Message{"/v1/survey": survey, "/v1/doctor": &clusqv1.DoctorResponse{}} {
		answer(pattern, check.Must(protojson.MarshalOptions{EmitDefaultValues: true}.Marshal(message))(t))
	}
	answer("/ibmmq/rest/v3/login", []byte(`{"user":[{"name":"admin"}]}`))
	for _, pattern := range []string{"/{$}", "/console/{file}"} {
		mux.HandleFunc(pattern, func(w http.ResponseWriter, r *http.Request) {
			if err := console.Serve(w, r); err != nil {
				t.Error(err)
			}
		})
	}
	server := httptest.NewServer(mux)
	t.Cleanup(server.Close)
	return openTab(t, server.URL)
}

func TestTheMapIsReadableWithTwoHundredMembers(t *testing.T) {
	b := showing(t, crowd(200))
	b.shows("main", "195 of 200 members up", "Need a look", "STORE.039 down", "STORE.026 26 stuck")
	b.isReadable(200)
	b.screenshot("crowd")
	b.press(input.Slash)
	b.fill("Find a member", "e.117")
	b.await("[...document.querySelectorAll('.tile:not(.faded)')].map(tile => tile.innerText)", "STORE.117")
	b.press(input.Backspace, input.Backspace, input.Backspace)
	b.use("STORE.009")
	b.await("document.querySelectorAll('.wire').length", "5") // Three from it, and two to it.
	b.screenshot("crowd-member")
	b.resize(375, 800)
	b.isReadable(200)

	// Every size has a layout with no overlap, at every width.
	b.await(`await import('/console/layout.js').then(({ring, rows}) => [320, 540, 600, 950].flatMap(width => Array.from({length: 70}, (_, i) => i + 1).filter(count => {
		const {boxes, height} = ring(count, Math.min(count, 3), count % 20, width) ?? rows([{size: 1, roomy: true}, {size: count - 1}], count % 20, width);
		return !boxes.every(a => a.x >= a.width / 2 && a.x + a.width / 2 <= width && a.y + a.height / 2 <= height &&
			boxes.every(b => a === b || Math.abs(a.x - b.x) >= a.width || Math.abs(a.y - b.y) >= a.height));
	})))`, "")
}

func TestWhatDestroysIsToldFromWhatDoesNot(t *testing.T) {
	b := showing(t, crowd(3))
	b.isReadable(3)
	for command, destroys := range map[string]bool{
		"DISPLAY QLOCAL(*)": false, "DEFINE QLOCAL(DELETE) DESCR('to REPLACE it')": false, "DEFINE QLOCAL(Q) NOREPLACE": false, "SUSPEND QMGR CLUSTER(C)": false, "REFRESH SECURITY": false,
		" ,clear ql(Q)": true, "DELETE QLOCAL(Q) PURGE": true, "DEFINE QLOCAL(Q)REPLACE": true, "RESET CLUSTER(C) ACTION(RECOVER)": true, "RESOLVE CHANNEL(X) ACTION(COMMIT)": true,
		"SET CHLAUTH('*') TYPE(ADDRESSMAP) ACTION(REMOVEALL)": true, "SUSPEND QMGR CLUSTER(C) MODE(FORCE)": true, "refresh cluster(C)": true,
		"REF CLUSTER(C) REPOS(YES)": true, "REF SEC": false, "DEFINE QLOCAL(Q) REPLACE;;": true, "DEF QL(Q) REPLACE;,": true, "SET CHLAUTH('*') TYPE(ADDRESSMAP) ACTION('REMOVE')": true,
	} {
		b.await(fmt.Sprintf("(await import('/console/mqsc.js')).destroys(%q)", command), fmt.Sprint(destroys))
	}
}

func TestAScriptIsSplitAsTheServerSplitsIt(t *testing.T) {
	b := showing(t, crowd(3))
	b.isReadable(3)
	for _, text := range []string{
		"DEFINE QLOCAL(Q) REPLACE +\n\n \n* why\n  MAXDEPTH(9)", "A -\n  B\r\nC\rD", "A;;\n ; \nB", "A\nB +", "A -\n\n* no more\n",
		"A\nend\nB", "A\n Exit ;\nB +", "QU+\nIT\nB", "A +\nEND\nB", "ENDS\nB",
	} {
		var (
			commands   []string
			unfinished bool
		)
		script := mqsc.NewScript(strings.NewReader(text))
		for statement, err := script.Next(); err == nil; statement, err = script.Next() {
			if unfinished = statement.Err != nil; !unfinished {
				commands = append(commands, strings.TrimRight(statement.Text, ";"))
			}
		}
		b.await(fmt.Sprintf("Object.values((await import('/console/mqsc.js')).commandsOf(%q))", text), fmt.Sprintf("%s,%t", strings.Join(commands, ","), unfinished))
	}
	b.use("MQSC")
	b.fill("Command", "DEFINE QLOCAL(Q) +")
	b.use("Run")
	b.shows("#toast", "nothing was run")
}

func TestACommandFailsOnceTheClusterIsOutOfSight(t *testing.T) {
	b := showing(t, crowd(3))
	b.isReadable(3)
	b.await(`await Promise.all([import('/console/store.js'), import('/console/actions.js')]).then(([{state}, {runCommand}]) => {
		state.model = null;
		return runCommand('A', 'PING QMGR');
	}).then(({done}) => done)`, "false")
}

func TestOtherPeoplesTextIsShownAsItIs(t *testing.T) {
	b := showing(t, crowd(3))
	b.isReadable(3)
	for call, want := range map[string]string{
		"sentence('paris does not answer')": "paris does not answer", "sentence('queue q is full')": "Queue q is full",
		`visible('a\u200bb\u202e\u{e0041}')`: `a\u{200b}b\u{202e}\u{e0041}`, `body(btoa('\xef\xbb\xbfa'), false)`: `\u{feff}a`,
	} {
		b.await("(await import('/console/format.js'))."+call, want)
	}
}

func TestAFailedListOfDeadLettersIsShownAndMadeAgain(t *testing.T) {
	survey, mux := crowd(3), http.NewServeMux()
	survey.Reports[0].DeadLetterQueue, survey.Reports[0].Queues = "DEAD", []*clusqv1.QueueReport{{Name: "DEAD", Type: "QLOCAL", Depth: 1}}
	var calls atomic.Int32
	mux.HandleFunc("/v1/dlq", func(w http.ResponseWriter, _ *http.Request) {
		if calls.Add(1) == 1 {
			w.WriteHeader(http.StatusServiceUnavailable)
			return
		}
		w.Header().Set("Content-Type", "application/json")
		_, _ = w.Write([]byte(`{"groups":[],"failure":{"reason":"REASON_GET_INHIBITED","cause":"gets are disabled"}}`))
	})
	b := showingWith(t, survey, mux)
	b.use("Dead letters")
	b.shows(".failure", "HTTP 503")
	b.value("Date.now = (now => () => now() + 60_000)(Date.now)") // Past the pause between lists.
	b.shows(".failure", "MQRC_GET_INHIBITED: gets are disabled")
}

func TestDeadLettersShowAmongManyDeeperQueues(t *testing.T) {
	a := start(t, node.Config{Name: "A"})
	var definitions []string
	for _, queue := range check.Numbered("Q", 501) {
		definitions = append(definitions, "DEFINE QLOCAL("+queue+")")
	}
	check.Must(a.conn.Commands(t.Context(), client.CommandOptions{}, definitions...))(t)
	unit := a.conn.Begin()
	for _, queue := range slices.Repeat(check.Numbered("Q", 501), 2) {
		check.Must(unit.PutOne(t.Context(), client.Destination{Queue: queue}, client.Message{}))(t)
	}
	check.OK(t, unit.Commit(t.Context()))
	a.put("SYSTEM.DEAD.LETTER.QUEUE", "", "lost")
	b := openTab(t, "http://"+a.HTTPAddress())
	b.use("Dead letters")
	b.shows("main", "1 message", "Put by an application")
}

func TestThePageComesWithAStrictPolicy(t *testing.T) {
	page := httptest.NewRecorder()
	check.OK(t, console.Serve(page, httptest.NewRequest(http.MethodGet, "/", nil)))
	policy := page.Header().Get("Content-Security-Policy")
	check.Contains(t, policy, "default-src 'none'", "script-src 'self';", "frame-ancestors 'none'", "require-trusted-types-for 'script'")
	check.Equal(t, "an exception in "+policy, strings.Contains(policy, "unsafe"), false)
}
