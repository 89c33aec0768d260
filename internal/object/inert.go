package object

import (
	"errors"
	"strings"
)

// The table's rows for the types that are only stored.

const maxTopicLength = 10240

var topicAttributes = []Attribute{
	text(Description, 64), text("TOPICSTR", maxTopicLength), word("TYPE", "LOCAL"), named(Cluster), word("CLROUTE", "DIRECT TOPICHOST"), named("COMMINFO"), custom,
	number("CAPEXPRY", 1, maxCount, 0).or("ASPARENT NOLIMIT").preset("ASPARENT"), number(DefaultPriority, 0, 9, 0).or("ASPARENT").preset("ASPARENT"),
	word(DefaultPersistent, "ASPARENT YES NO"), word("DEFPRESP", "ASPARENT SYNC ASYNC"), word("DURSUB", "ASPARENT YES NO"),
	word("MCAST", "ASPARENT ENABLED DISABLED ONLY"), named("MDURMDL"), named("MNDURMDL"),
	word("NPMSGDLV", "ASPARENT ALL ALLDUR ALLAVAIL"), word("PMSGDLV", "ASPARENT ALL ALLDUR ALLAVAIL"), word("PROXYSUB", "FIRSTUSE FORCE"),
	word("PUB", "ASPARENT "+on), word("SUB", "ASPARENT "+on), word("PUBSCOPE", "ASPARENT QMGR ALL"), word("SUBSCOPE", "ASPARENT QMGR ALL"),
	word(UseDeadLetters, "ASPARENT YES NO"), word("WILDCARD", "PASSTHRU BLOCK"),
}

var subscriptionAttributes = []Attribute{
	text("TOPICSTR", maxTopicLength), named("TOPICOBJ"), named("DEST"), named("DESTQMGR"), word("DESTCLAS", "PROVIDED MANAGED"), hexadecimal("DESTCORL", 48),
	number("EXPIRY", 0, maxCount, 0).or("UNLIMITED").preset("UNLIMITED"), word("PSPROP", "MSGPROP NONE COMPAT RFH2"), hexadecimal("PUBACCT", 64), text("PUBAPPID", 32),
	number("PUBPRTY", 0, 9, 0).or("ASPUB ASQDEF").preset("ASPUB"), word("REQONLY", "NO YES"), text("SELECTOR", maxTopicLength), number("SUBLEVEL", 0, 9, 1),
	word("SUBSCOPE", "ALL QMGR"), text("SUBUSER", 12), text(UserData, maxTopicLength), word("VARUSER", "ANY FIXED"), word("WSCHEMA", "TOPIC CHAR"),
}

func hexadecimal(keyword Keyword, digits int) Attribute {
	return text(keyword, int64(digits)).preset(strings.Repeat("0", digits)).checked(func(text string) error {
		if strings.Trim(text, "0123456789ABCDEFabcdef") != "" {
			return errors.New("use only hexadecimal digits")
		}
		return nil
	})
}

var multicastAttributes = []Attribute{
	text(Description, 64), word("TYPE", "MULTICAST"), word("BRIDGE", on), number("CCSID", 1, 65535, 0).or("ASPUB").preset("ASPUB"), word("COMMEV", off+" EXCEPTION"),
	number("ENCODING", 0, maxCount, 0).or("ASPUB NORMAL REVERSED S390 TNS").preset("ASPUB"), text("GRPADDR", 264).preset("239.0.0.0"), number("MCHBINT", 0, 999999, 2000),
	word("MCPROP", "ALL REPLY USER NONE COMPAT"), number("MONINT", 0, maxCount, 60), number("MSGHIST", 0, maxCount, 100), word("NSUBHIST", "NONE ALL"), number(Port, 0, 65535, 1414),
}

var clientConnectionAttributes = []Attribute{
	text(Description, 64), word("AFFINITY", "PREFERRED NONE"), text("CERTLABL", 64), number("CLNTWGHT", 0, 99, 0), headerCompression, compression,
	text(ConnectionName, 264), word("DEFRECON", "NO YES QMGR DISABLED"), number(Heartbeat, 0, 999999, 300), keepAlive, text("LOCLADDR", 48),
	number(MaxMessageLength, 0, MaxMessageBytes, defaultMessageBytes), text("MODENAME", 8), secret("PASSWORD", 12), text("QMNAME", 48),
	texts("RCVDATA", 999), texts("RCVEXIT", 999), text("SCYDATA", 32), text("SCYEXIT", 128), texts("SENDDATA", 999), texts("SENDEXIT", 999),
	number("SHARECNV", 0, maxCount, 10), text(Cipher, 32), text(PeerName, 1024), text("TPNAME", 64), word(Transport, transports), text("USERID", 1024),
}

var amqpAttributes = []Attribute{
	text(Description, 64), number("AMQPKA", 0, maxCount, 0).or("AUTO").preset("AUTO"), text("CERTLABL", 64), text("LOCLADDR", 48), number(MaxInstances, 0, maxCount, maxCount),
	number(MaxMessageLength, 0, MaxMessageBytes, defaultMessageBytes), text(AgentUser, 1024), number(Port, 0, 65535, 5672), word(ClientCertificate, "REQUIRED OPTIONAL"),
	text(Cipher, 32), text(PeerName, 1024), named("TMPMODEL").preset("SYSTEM.DEFAULT.MODEL.QUEUE"), text("TMPQPRFX", 32).preset("AMQP.*"),
	named("TPROOT").preset("SYSTEM.BASE.TOPIC"), word("USECLTID", "NO YES"),
}

var mqttAttributes = []Attribute{
	text(Description, 64), number("BACKLOG", 0, maxCount, 4096), text("JAASCFG", 1024), text("LOCLADDR", 48), text(AgentUser, 1024), number(Port, 0, 65535, 1883),
	wordList("PROTOCOL", "MQTTV311 MQTTV3 HTTP"), word(ClientCertificate, "REQUIRED OPTIONAL NEVER"), text(Cipher, 1024), secret("SSLKEYP", 1024), text("SSLKEYR", 256),
	word(Transport, "TCP"), word("USECLTID", "NO YES"),
}
