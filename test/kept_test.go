package test

import (
	"encoding/json"
	"flag"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/clusq/clusq/internal/check"
)

var keep = flag.String("keep", "", "first make a data folder of this `name` in testdata/folders")

const (
	keptFolders = "testdata/folders"
	// Nothing listens at these, so a kept folder calls no other test's queue manager.
	oldPartner, oldLondon = "127.0.0.1:1", "127.0.0.1:2"
)

func conname(address string) string {
	return "CONNAME('" + strings.Replace(address, ":", "(", 1) + ")')"
}

func (s server) awaitDisplay(what string, parts ...string) {
	s.t.Helper()
	check.EventuallyContains(s.t, func() string { return s.run("DISPLAY "+what, "mqsc").stdout }, parts...)
}

func (s server) awaitQuorum() {
	s.t.Helper()
	check.EventuallyContains(s.t, func() string { return s.run("", "status").stdout }, "Voters: "+s.Name+". Quorum: yes. Provisional records: 0.")
}

func (s server) take(queue, count string) string {
	s.t.Helper()
	return s.run("", "get", queue, "--count", count, "--wait", check.Patience.String()).succeeded(s.t)
}

// connectBank has LONDON's sender channel lead to a new queue manager.
func connectBank(london server) server {
	bank := plan(london.t, "BANK").start()
	bank.mqsc("DEFINE QLOCAL(PAYMENTS)\nDEFINE CHANNEL(LONDON.BANK) CHLTYPE(RCVR)")
	london.mqsc("ALTER CHANNEL(LONDON.BANK) CHLTYPE(SDR) " + conname(bank.Listen) + "\nSTART CHANNEL(LONDON.BANK)")
	return bank
}

func browseKept(london server) (lines string) {
	for _, queue := range []string{"ORDERS", "Orders.Failed", "SYSTEM.DEAD.LETTER.QUEUE"} {
		lines += london.run("", "get", queue, "--browse", "--json").succeeded(london.t)
	}
	return lines
}

func makeKeptFolder(t *testing.T, dir string) {
	london := plan(t, "LONDON", "--cluster", "SHOP", "--repository").start()
	london.awaitQuorum()
	london.mqsc(string(check.Must(os.ReadFile(keptFolders + "/london.mqsc"))(t)))
	paris := plan(t, "PARIS", "--join", london.Listen, "--advertise", oldPartner).start()
	paris.mqsc("DEFINE QLOCAL(STOCK) CLUSTER(SHOP)\nDEFINE QLOCAL(NEVER.OPENED) CLUSTER(SHOP) CLWLRANK(3)")
	london.awaitDisplay("QCLUSTER(*)", "STOCK", "NEVER.OPENED")
	paris.run("taken\nfrom Paris\n", "put", "ORDERS", "--correl-id", "paris", "--reply-to", "STOCK", "--property", "region=north").succeeded(t)
	paris.run("astray\n", "put", "MISSING", "--qmgr", "LONDON").succeeded(t)
	check.Equal(t, "the first order", london.take("ORDERS", "1"), "taken\n")
	london.awaitDisplay("QLOCAL(SYSTEM.DEAD.LETTER.QUEUE)", "CURDEPTH(1)")
	bank := connectBank(london)
	london.run("paid\n", "put", "PAYMENTS").succeeded(t)
	check.Equal(t, "the first payment", bank.take("PAYMENTS", "1"), "paid\n")
	london.mqsc("STOP CHANNEL(LONDON.BANK)\nALTER CHANNEL(LONDON.BANK) CHLTYPE(SDR) " + conname(oldPartner))
	paris.Kill()

	// A start turns the store's log into a table, so the folder has both.
	check.Equal(t, "exit status", london.Signal(syscall.SIGTERM), 0)
	london.Flags = append(london.Flags, "--advertise", oldLondon)
	london.start().awaitDisplay("CLUSQMGR(LONDON) CONNAME", "127.0.0.1(2)")
	london.run("cup\nsaucer\n", "put", "SALES", "--group", "set", "--qmgr", "LONDON").succeeded(t)
	london.run("urgent\n", "put", "ORDERS", "--priority", "9", "--format", "MQSTR", "--property", "size=large", "--property", "colour=grün").succeeded(t)
	london.run("\x00\xff\r\n\n", "put", "Orders.Failed").succeeded(t)
	london.run("rent\nwages\n", "put", "PAYMENTS").succeeded(t)
	london.run("tea\nsugar\n", "put", "STOCK").succeeded(t)
	london.awaitQuorum()
	dump, messages := london.run("", "dump").succeeded(t), browseKept(london)
	check.Equal(t, "exit status", london.Signal(syscall.SIGTERM), 0)

	check.OK(t, os.Mkdir(dir, 0o755)) // It fails rather than replace one.
	check.OK(t, os.CopyFS(dir+"/data", os.DirFS(london.Data())))
	check.OK(t, os.WriteFile(dir+"/dump.mqsc", []byte(dump), 0o644))
	check.OK(t, os.WriteFile(dir+"/messages.jsonl", []byte(messages), 0o644))
}

// sameMessages lets a later version print fields that the earlier did not.
func sameMessages(t *testing.T, got, want string) {
	gotLines, wantLines := strings.Split(strings.TrimSpace(got), "\n"), strings.Split(strings.TrimSpace(want), "\n")
	check.Equal(t, "the number of messages", len(gotLines), len(wantLines))
	for i, line := range wantLines {
		var now, then map[string]json.RawMessage
		check.OK(t, json.Unmarshal([]byte(gotLines[i]), &now))
		check.OK(t, json.Unmarshal([]byte(line), &then))
		for field, value := range then {
			check.Equal(t, field+" of "+line, string(now[field]), string(value))
		}
	}
}

func openKeptFolder(t *testing.T, dir string) {
	recorded := func(file string) string { return string(check.Must(os.ReadFile(filepath.Join(dir, file)))(t)) }
	london := plan(t, "LONDON", "--cluster", "SHOP", "--repository")
	check.OK(t, os.CopyFS(london.Data(), os.DirFS(dir+"/data")))
	clusq(t, "", "verify", london.Data()).succeeded(t)
	london.start().awaitQuorum()

	_, dump, _ := strings.Cut(london.run("", "dump").succeeded(t), "\n") // The first line has the date.
	_, want, _ := strings.Cut(strings.Replace(recorded("dump.mqsc"), conname(oldLondon), conname(london.Listen), 1), "\n")
	check.Equal(t, "the dump", strings.Split(dump, "\n\n"), strings.Split(want, "\n\n"))
	sameMessages(t, browseKept(london), recorded("messages.jsonl"))
	check.Equal(t, "by correlation id", london.run("", "get", "ORDERS", "--correl-id", "paris").succeeded(t), "from Paris\n")
	check.Equal(t, "by group", london.run("", "get", "ORDERS", "--group", "set").succeeded(t), "cup\nsaucer\n")
	check.Contains(t, london.mqsc("DISPLAY CHSTATUS(LONDON.BANK)"), "STATUS(STOPPED)")
	check.Contains(t, london.mqsc("DISPLAY CHSTATUS(LONDON.BANK) SAVED LSTSEQNO"), "LSTSEQNO(1)")
	check.Contains(t, london.mqsc("DISPLAY CHSTATUS(TO.LONDON) SAVED LSTSEQNO"), "LSTSEQNO(3)")

	// PARIS is not here to send its records again, so they come from the raft log.
	check.Contains(t, london.mqsc("DISPLAY QCLUSTER(NEVER.OPENED)"), "CLUSQMGR(PARIS)", "CLWLRANK(3)")
	check.Equal(t, "signs of a new raft group", regexp.MustCompile(`founding|aside`).FindString(london.Log()), "")

	check.Equal(t, "what waited for BANK", connectBank(london).take("PAYMENTS", "2"), "rent\nwages\n")
	london.mqsc("RESET CLUSTER(SHOP) QMNAME(PARIS) ACTION(FORCEREMOVE) QUEUES(YES)")
	paris := plan(t, "PARIS", "--join", london.Listen, "--mqsc", scriptFile(t, "DEFINE QLOCAL(STOCK) CLUSTER(SHOP)")).start()
	check.Equal(t, "what waited for PARIS", paris.take("STOCK", "2"), "tea\nsugar\n")
}

func TestEveryKeptFolderOpensWhole(t *testing.T) {
	t.Parallel()
	if *keep != "" {
		makeKeptFolder(t, filepath.Join(keptFolders, *keep))
	}
	folders := check.Must(filepath.Glob(keptFolders + "/*/data"))(t)
	check.Equal(t, "there is a kept folder", len(folders) > 0, true)
	for _, data := range folders {
		dir := filepath.Dir(data)
		t.Run(filepath.Base(dir), func(t *testing.T) { openKeptFolder(t, dir) })
	}
}
