package authrec

import (
	"math/bits"
	"slices"
	"strings"
)

// Rights is a set of authorities.
type Rights uint32

// The authorities, in the order of their words.
const (
	AlternateUser Rights = 1 << iota
	Browse
	Change
	Clear
	Connect
	Create
	Delete
	Display
	Get
	Inquire
	Put
	PassAll
	PassID
	Set
	SetAll
	SetID
	Control
	ControlExtended
	Publish
	Subscribe
	Resume
	System
)

const (
	// Idle are the authorities over things that clusq lacks. They are kept and displayed.
	Idle = AlternateUser | PassAll | PassID | SetAll | SetID | Publish | Subscribe | Resume | System

	administrative = Change | Clear | Delete | Display | Control | ControlExtended
	everyObject    = Change | Create | Delete | Display
	messageContext = PassAll | PassID | SetAll | SetID
	every          = System<<1 - 1
)

var (
	words = strings.Fields("ALTUSR BROWSE CHG CLR CONNECT CRT DLT DSP GET INQ PUT PASSALL PASSID SET SETALL SETID CTRL CTRLX PUB SUB RESUME SYSTEM")
	sets  = map[string]Rights{"NONE": 0, "ALL": every &^ Create, "ALLADM": administrative, "ALLMQI": every &^ (administrative | Create | System)}
)

// Words returns all that AUTHADD and AUTHRMV take.
func Words() []string { return append(slices.Clone(words), "ALL", "ALLADM", "ALLMQI", "NONE") }

// Words names each authority of the set, or is NONE.
func (r Rights) Words() (all []string) {
	for rest := r; rest != 0; rest &= rest - 1 {
		all = append(all, words[bits.TrailingZeros32(uint32(rest))])
	}
	if all == nil {
		return []string{"NONE"}
	}
	return all
}

func (r Rights) String() string { return strings.Join(r.Words(), ",") }

// Kind is an OBJTYPE.
type Kind string

// The kinds that code names.
const (
	Manager       Kind = "QMGR"
	Queue         Kind = "QUEUE"
	Channel       Kind = "CHANNEL"
	RemoteManager Kind = "RQMNAME"
)

// applicable has the authorities that mean something for each kind.
var applicable = map[Kind]Rights{
	Manager:       everyObject | AlternateUser | Connect | Inquire | Set | SetAll | SetID | Control | System,
	Queue:         everyObject | messageContext | Browse | Clear | Get | Inquire | Put | Set,
	Channel:       everyObject | Control | ControlExtended,
	RemoteManager: messageContext | Put,
	"AUTHINFO":    everyObject | Inquire,
	"CLNTCONN":    everyObject,
	"COMMINFO":    everyObject,
	"LISTENER":    everyObject | Control,
	"NAMELIST":    everyObject | Inquire,
	"PROCESS":     everyObject | Inquire | Set,
	"SERVICE":     everyObject | Control,
	"TOPIC":       everyObject | messageContext | Clear | Control | Publish | Subscribe | Resume,
}

// Kinds returns what OBJTYPE takes, in order.
func Kinds() (all []string) {
	for kind := range applicable {
		all = append(all, string(kind))
	}
	slices.Sort(all)
	return all
}

// All returns the authorities that mean something for the kind.
func (k Kind) All() Rights { return applicable[k] }

// Parse reads one word of a list. foreign is what it names outright that means nothing for the kind.
func (k Kind) Parse(word string) (rights, foreign Rights, known bool) {
	if set, isSet := sets[word]; isSet {
		return set & k.All(), 0, true
	}
	at := slices.Index(words, word)
	if at < 0 {
		return 0, 0, false
	}
	return 1 << at & k.All(), 1 << at &^ k.All(), true
}
