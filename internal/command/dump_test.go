package command_test

import (
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/clusq/clusq/client"
	"github.com/clusq/clusq/internal/check"
	"github.com/clusq/clusq/internal/mqsc"
	"github.com/clusq/clusq/internal/object"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

func load(t *testing.T, conn *client.Conn, text string) (output string) {
	t.Helper()
	for script := mqsc.NewScript(strings.NewReader(text)); ; {
		statement, err := script.Next()
		if errors.Is(err, io.EOF) {
			return output
		}
		check.OK(t, errors.Join(err, statement.Err))
		response := check.Must(conn.Command(t.Context(), statement.Text))(t)
		for _, reply := range response.GetReplies() {
			output += mqsc.FormatReply(reply)
		}
		if response.GetOutcome() != clusqv1.Outcome_OUTCOME_DONE {
			t.Fatalf("%s\n%v", statement.Text, response)
		}
	}
}

var comments = regexp.MustCompile(`(?m)^\*.*\n`)

func dump(t *testing.T, conn *client.Conn, all bool) string {
	var script strings.Builder
	check.OK(t, conn.Dump(t.Context(), &script, client.DumpOptions{All: all}))
	return script.String()
}

// unusual is a value of the attribute other than its default, as it is typed.
func unusual(a *object.Attribute) string {
	special := map[object.Keyword]string{
		"CONNAME": "'h.example(1)'", "SSLPEER": "'CN=é*'", "CLWLEXIT": "' '", "IPADDR": "'127.0.0.1'", "CLCHNAME": "' '", "USAGE": "NORMAL", "CLUSNL": "' '", "REPOSNL": "' '",
		"DESTCORL": "'aB'", "PUBACCT": "'aB'", "APPLICID": "'a b'", "ENVRDATA": "'a b'", "STARTARG": "'a b'", "STOPARG": "'a b'",
	}
	value := special[a.Keyword]
	switch {
	case value != "":
	case a.Secret:
		value = "'s3cret'"
	case a.Kind == object.KindFlag:
		return a.Source(object.Flag(a.Keyword, !a.Default.GetFlag()))
	case a.Kind == object.KindNumber:
		value = fmt.Sprint(a.Min + 1)
	case a.Kind == object.KindWord || a.Kind == object.KindWordList:
		value = a.Words[len(a.Words)-1]
	case a.Kind == object.KindName:
		value = "'Other'"
	case a.Kind == object.KindNames:
		value = "'b',A"
	case a.Kind == object.KindTexts:
		value = "'x(y), z','é'"
	default:
		value = "' é''(;+'"
	}
	return fmt.Sprintf("%s(%s)", a.Keyword, value)
}

// everything makes an object of each type in which every attribute is set, and the commands that display them.
func everything() (script, displays string) {
	for _, t := range object.Types {
		subject, selector := t.Subject()
		head := fmt.Sprintf("%s('My.%s')", subject, t.Keyword)
		switch {
		case t == object.Manager:
			head, script = subject, script+"ALTER QMGR"
		case t == object.Policy:
			script += "SET " + head
		case selector != "":
			script += fmt.Sprintf("DEFINE %s %s(%s)", head, selector, t.Keyword)
		default:
			script += "DEFINE " + head
		}
		for _, a := range t.Attributes {
			if a.Class != object.ReadOnly {
				script += " " + unusual(a)
			}
		}
		script, displays = script+"\n", displays+"DISPLAY "+head+" ALL\n"
	}
	return script, displays
}

func TestADumpRebuildsEveryAttributeOfEveryType(t *testing.T) {
	t.Parallel()
	script, displays := everything()
	script += `DEFINE QLOCAL(BEFORE)
		ALTER QLOCAL(SYSTEM.DEFAULT.LOCAL.QUEUE) MAXDEPTH(7) DESCR(changed)
		DEFINE QLOCAL(AFTER)
		ALTER QMODEL(SYSTEM.DEFAULT.MODEL.QUEUE) SHARE
		DELETE QLOCAL(SYSTEM.CICS.INITIATION.QUEUE)
		DELETE QLOCAL(SYSTEM.CHANNEL.SYNCQ)
		DEFINE QALIAS(SYSTEM.CHANNEL.SYNCQ)
		ALTER CHANNEL(SYSTEM.DEF.SENDER) CHLTYPE(SDR) PASSWORD('s3cret')
		SET CHLAUTH('APP.*') TYPE(ADDRESSMAP) ADDRESS('10.*') USERSRC(NOACCESS)
		SET AUTHREC PROFILE('APP.**') OBJTYPE(QUEUE) PRINCIPAL('ann') AUTHADD(PUT)
	`
	displays += "DISPLAY QUEUE(*) ALL\nDISPLAY AUTHREC\n"
	source := start(t)
	load(t, source, script)
	// What the queue manager itself sets, and the marks of secrets, are no part of a dump.
	own := regexp.MustCompile(`(QMID|(ALT|CR)(DATE|TIME)|` + strings.Join(mqsc.SecretKeywords, "|") + `)\(.*?\)`)
	shown := func(conn *client.Conn) []string {
		return strings.Fields(own.ReplaceAllString(load(t, conn, displays), ""))
	}
	for _, all := range []bool{false, true} {
		first, copied := dump(t, source, all), start(t)
		load(t, copied, first)
		check.Equal(t, "the second dump", comments.ReplaceAllString(dump(t, copied, all), ""), comments.ReplaceAllString(first, ""))
		check.Equal(t, "the copy's objects", shown(copied), shown(source))
		check.Equal(t, "a secret is shown", strings.Contains(first+load(t, source, displays), "s3cret"), false)
		check.Contains(t, first, "* The secrets of CHANNEL('My.SDR') CHLTYPE(SDR) are left out: PASSWORD.", "SET CHLAUTH('APP.*')")
	}
}

func TestANewQueueManagerDumpsNothing(t *testing.T) {
	t.Parallel()
	check.Equal(t, "the dump", comments.ReplaceAllString(dump(t, start(t), false), ""), "")
}

func TestTheEchoKnowsEverySecret(t *testing.T) {
	for _, kind := range object.Types {
		for _, a := range kind.Attributes {
			check.Equal(t, string(a.Keyword)+" is veiled", slices.Contains(mqsc.SecretKeywords, string(a.Keyword)), a.Secret)
		}
	}
}
