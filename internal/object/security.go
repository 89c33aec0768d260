package object

import (
	"slices"

	"github.com/clusq/clusq/internal/dn"
)

// The table's rows for authentication, authority and encryption.

var managerSecurityAttributes = []Attribute{
	word(ChannelRules, on).acts("Whether the CHLAUTH rules apply."),
	named(Authentication).preset("SYSTEM.DEFAULT.AUTHINFO.IDPWOS").acts("Under --certs, the AUTHINFO that says who needs a password. If there is none of that name, everybody does."),
	word(ReverseLookUp, on).acts("Whether DNS is asked for a caller's name, for CHLAUTH rules that have host names."),

	text(AutoDefinitionExit, 128).guards("No channel is defined automatically, and no cluster channel runs."),
	named(RevocationLists).guards("No channel that has an SSLCIPH runs."),
	word(FIPSOnly, "NO YES").guards("No channel that has an SSLCIPH runs."),
	wordList(SuiteB, "NONE 128_BIT 192_BIT").guards("No channel that has an SSLCIPH runs."),

	word("AUTHEVSC", "FAILURES ALLCONNS ALLCHECKS"), word("AUTHOREV", off), text("CERTLABL", 64), word("CERTVPOL", "ANY RFC5280 NONE"),
	secret("INITKEY", 256), secret("KEYRPWD", 1024), secret("SSLCRYP", 256), word("SSLEV", off), text("SSLKEYR", 256), number("SSLRKEYC", 0, maxCount, 0),
}

func checkPeerName(pattern string) error {
	_, err := dn.Parse(pattern)
	return err
}

const channelStops = "The channel does not run."

// channelSecurityAttributes are on message channels and on SVRCONNs.
var channelSecurityAttributes = []Attribute{
	text(AgentUser, 1024).acts("Under --certs, the user whose authority a client has, or with which a receiving channel puts."),

	text(Cipher, 32).needsCertificates("The channel runs only with --certs, and then with TLS 1.3, whichever cipher is named."),
	text(PeerName, 1024).checked(checkPeerName).needsCertificates("A pattern that the other end's certificate must match. The channel runs only with --certs."),
	text("SCYEXIT", 128).guards(channelStops), texts("SENDEXIT", 999).guards(channelStops), texts("RCVEXIT", 999).guards(channelStops),

	text("CERTLABL", 64), text("SCYDATA", 32), texts("SENDDATA", 999), texts("RCVDATA", 999),
}

var (
	clientCertificate = word(ClientCertificate, "REQUIRED OPTIONAL").acts("Under --certs, OPTIONAL lets a client of a SVRCONN give a password and no certificate. A queue manager always needs one.")
	putAuthority      = word(PutAuthority, "DEF CTX").acts("Under --certs, CTX also needs PUT authority of the user who put the message.")
	messageExit       = texts("MSGEXIT", 999).guards(channelStops)
	loginAttributes   = []Attribute{secret("PASSWORD", 12), text("USERID", 12)}
)

const passwordChecks = "OPTIONAL NONE REQUIRED REQDADM"

var passwordAttributes = []Attribute{
	text(Description, 64).acts("A description."),
	word(CheckClient, passwordChecks).acts("Which clients need a password beside their certificate: none, all, or administrators (REQDADM). NONE does not look at one that is given."),
	word(AdoptUser, "YES NO").acts("Whether the user of a password takes the place of the certificate's, and of the channel's MCAUSER."),
	number(FailureDelay, 0, 60, 1).acts("Seconds before a wrong password is answered, and before that user can try again from that host."),

	word(CheckLocal, passwordChecks), word("AUTHENMD", "OS PAM"),
}

var directoryAttributes = []Attribute{text(Description, 64), text(ConnectionName, 264), text("LDAPUSER", 256), secret("LDAPPWD", 32)}

var directoryPasswordAttributes = slices.Concat(directoryAttributes, []Attribute{
	word(CheckClient, passwordChecks).preset("REQUIRED"), word(CheckLocal, passwordChecks), word(AdoptUser, "YES NO"), number(FailureDelay, 0, 60, 1),
	word("AUTHORMD", "OS SEARCHGRP SEARCHUSR SRCHGRPSN"), text("BASEDNG", 1024), text("BASEDNU", 1024), text("CLASSGRP", 128), text("CLASSUSR", 128),
	text("FINDGRP", 128), text("GRPFIELD", 128), word("NESTGRP", "NO YES"), word("SECCOMM", "NO YES ANON"), text("SHORTUSR", 128), text("USRFIELD", 128),
})

var responderAttributes = []Attribute{text(Description, 64), text("OCSPURL", 256)}

var policyAttributes = []Attribute{
	word("SIGNALG", "NONE MD5 SHA1 SHA256 SHA384 SHA512").guards("No application can open the queue."),
	word("ENCALG", "NONE RC2 DES 3DES AES128 AES256").guards("No application can open the queue."),

	texts(Signers, 16384), texts(Recipients, 16384), number("KEYREUSE", 0, 9999999, 0).or("DISABLED UNLIMITED").preset("DISABLED"), flag(Enforce, true),
}
