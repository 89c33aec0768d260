package command

import (
	"iter"
	"slices"
	"strings"

	"github.com/clusq/clusq/internal/name"
	"github.com/clusq/clusq/internal/object"
)

// idleCommand is one of IBM MQ's that has nothing to do in clusq. It is checked, and succeeds with a notice.
type idleCommand struct {
	id, why string
	takes   func(*arguments)
}

var idleCommands = map[string]idleCommand{
	"CLEAR TOPICSTR": {"AMQ8770I", object.NoPublishing, func(a *arguments) {
		a.single(a.subject)
		a.word("CLRTYPE", "RETAINED")
		a.word("SCOPE", "LOCAL", "GLOBAL")
	}},
	"PURGE CHANNEL": {"AMQ8502I", "clusq speaks neither AMQP nor MQTT", func(a *arguments) {
		a.name(object.Channels)
		a.word("CHLTYPE", "AMQP", "MQTT")
		a.text("CLIENTID")
	}},
	"REFRESH QMGR": {"AMQ8738I", "clusq has neither configuration events nor publish/subscribe", func(a *arguments) {
		a.noName()
		a.required("TYPE", "CONFIGEV", "PROXYSUB")
		a.word("OBJECT", strings.Fields("ALL AUTHINFO AUTHREC CHANNEL CHLAUTH COMMINFO LISTENER NAMELIST PROCESS QALIAS QLOCAL QMGR QMODEL QREMOTE QUEUE SERVICE TOPIC")...)
		a.number("INCLINT", 0, 999999, 0)
		a.text("NAME")
	}},
	"RESET QMGR": {"AMQ8649I", "clusq has no statistics messages, log files or publish/subscribe", func(a *arguments) {
		a.noName()
		a.required("TYPE", "STATISTICS", "PUBSUB", "ADVANCELOG", "ARCHLOG", "REDUCELOG")
		a.word("REDUCE", "ONE", "MAX")
		a.text("ARCHIVED")
		a.text("CHILD")
		a.text("PARENT")
	}},
	"SET LOG": {"AMQ8647I", "clusq has no log files to archive", func(a *arguments) {
		a.noName()
		a.text("ARCHIVED")
	}},
	"START CHINIT": {"AMQ8024I", "sending channels start by themselves", func(a *arguments) {
		a.noName()
		a.text("INITQ")
	}},
}

func parseIdle(a *arguments) (command, error) {
	idle := idleCommands[a.title]
	idle.takes(a)
	c, err := simple(idle.id, a.title+" accepted.", func(*Processor) error { return nil })
	c.findings = []finding{{subject: a.title, effect: "does nothing, since " + idle.why}}
	return c, err
}

// mainframeWords are the verbs, subjects and parameters that only IBM MQ for z/OS has.
var mainframeWords = strings.Fields(`ARCHIVE BACKUP MOVE RECOVER RVERIFY BUFFPOOL CFSTATUS CFSTRUCT MAXSMSGS PSID QSTATS SMDS SMDSCONN STGCLASS THREAD TPIPE TRACE
	CHLDISP CMDSCOPE DEFCDISP INDXTYPE NLTYPE QSGDISP`)

// suggest says why a word is refused, or what it may have meant.
func suggest(word string, known iter.Seq[string]) string {
	if slices.Contains(mainframeWords, word) {
		return " (it is only for IBM MQ on z/OS)"
	}
	return name.Suggest(word, known)
}
