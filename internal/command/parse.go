package command

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/clusq/clusq/internal/mqsc"
	"github.com/clusq/clusq/internal/object"
	"github.com/clusq/clusq/internal/reason"
)

var synonyms = map[string]string{
	"DEF": "DEFINE", "ALT": "ALTER", "DIS": "DISPLAY", "STA": "START",
	"Q": "QUEUE", "QL": "QLOCAL", "QR": "QREMOTE", "QA": "QALIAS", "QM": "QMODEL", "QC": "QCLUSTER", "QS": "QSTATUS",
	"CHL": "CHANNEL", "CHS": "CHSTATUS", "LSTR": "LISTENER", "NL": "NAMELIST", "PRO": "PROCESS",
	"REF": "REFRESH", "SEC": "SECURITY", "CHI": "CHINIT", "APS": "APSTATUS", "TPS": "TPSTATUS",
}

// verbs has a parser for each verb and subject.
var verbs = map[string]parsers{
	"DEFINE":  forObjects(parseDefine),
	"ALTER":   forObjects(parseAlter, "QMGR"),
	"DELETE":  with(forObjects(parseDelete, "POLICY"), parsers{"AUTHREC": parseDeleteAuthority}),
	"SET":     {"AUTHREC": parseSetAuthority, "CHLAUTH": parseSetRule, "CLUSAUTH": parseSetClusterRule, "POLICY": parseSetPolicy, "LOG": parseIdle},
	"CLEAR":   {"QLOCAL": parseClear, "TOPICSTR": parseIdle},
	"DISPLAY": with(displayParsers(), parsers{"AUTHREC": parseDisplayAuthority, "CHLAUTH": parseDisplayRules, "CLUSAUTH": parseDisplayClusterRules, "ENTAUTH": parseDisplayEntityAuthority}),
	"PING":    {"QMGR": parsePingManager, "CHANNEL": parsePingChannel},
	"PURGE":   {"CHANNEL": parseIdle},
	"SUSPEND": {"QMGR": parseSuspend},
	"RESUME":  {"QMGR": parseResume},
	"REFRESH": {"CLUSTER": parseRefreshCluster, "SECURITY": parseRefreshSecurity, "QMGR": parseIdle},
	"RESET":   {"CLUSTER": parseResetCluster, "CHANNEL": parseResetChannel, "QMGR": parseIdle},
	"START":   {"CHANNEL": parseStartChannel, "CHINIT": parseIdle, "LISTENER": parseStartListener, "SERVICE": parseStartService},
	"STOP":    {"CHANNEL": parseStopChannel, "LISTENER": parseStopListener, "SERVICE": parseStopService, "CONN": parseStopConnection},
	"RESOLVE": {"CHANNEL": parseResolveChannel},
}

type parsers = map[string]func(*arguments) (command, error)

func with(some, more parsers) parsers {
	maps.Copy(some, more)
	return some
}

func forObjects(parser func(*arguments) (command, error), more ...string) parsers {
	all := parsers{}
	for _, t := range object.Types {
		if subject, _ := t.Subject(); t != object.Manager && t != object.Policy || slices.Contains(more, subject) {
			all[subject] = parser
		}
	}
	return all
}

func unsupported(what, why string) error {
	return reason.Errorf(reason.NotSupported, "%s is not supported, since %s", what, why)
}

func parse(text string) (command, error) {
	if len(text) > mqsc.MaxCommandBytes {
		return command{}, &mqsc.SyntaxError{Cause: fmt.Sprintf("the command is longer than %d bytes", mqsc.MaxCommandBytes)}
	}
	parameters, err := mqsc.Parse(text)
	if err != nil {
		return command{}, err
	}
	verb := parameters[0]
	verb.Keyword = cmp.Or(synonyms[verb.Keyword], verb.Keyword)
	subjects, known := verbs[verb.Keyword]
	switch {
	case !known:
		return command{}, verb.Errorf("%.40s is not a command%s; commands start with %s", verb.Keyword, suggest(verb.Keyword, maps.Keys(verbs)), listOf(verbs))
	case verb.Values != nil || len(parameters) == 1:
		return command{}, verb.Errorf("%s needs a subject, such as %s", verb.Keyword, listOf(subjects))
	}
	subject := parameters[1]
	subject.Keyword = cmp.Or(synonyms[subject.Keyword], subject.Keyword)
	parser := subjects[subject.Keyword]
	if parser == nil {
		return command{}, subject.Errorf("%s does not take %.40s%s", verb.Keyword, subject.Keyword, suggest(subject.Keyword, maps.Keys(subjects)))
	}
	args := &arguments{title: verb.Keyword + " " + subject.Keyword, subject: subject, rest: parameters[2:]}
	if args.title == "SET POLICY" {
		args.rest = joinRepeats(args.rest)
	}
	demand := demandOf(verb.Keyword, subject, args.rest)
	args.checkRepeats()
	c, err := parser(args)
	if err = cmp.Or(args.err, err, args.checkEmpty(), args.lack); err != nil {
		return command{}, err
	}
	c.title, c.demand = args.title, demand
	return c, nil
}

func listOf[V any](byKeyword map[string]V) string {
	return strings.Join(slices.Sorted(maps.Keys(byKeyword)), ", ")
}
