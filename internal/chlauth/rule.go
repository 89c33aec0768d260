// Package chlauth is channel authentication rules, and what they make of a caller. It does no I/O and takes no lock.
package chlauth

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/clusq/clusq/internal/dn"
	"github.com/clusq/clusq/internal/mqsc"
	"github.com/clusq/clusq/internal/name"
	"github.com/clusq/clusq/internal/object"
	"github.com/clusq/clusq/internal/wildcard"
)

// Type is a rule's TYPE.
type Type string

// The types.
const (
	BlockAddress Type = "BLOCKADDR"
	PeerMap      Type = "SSLPEERMAP"
	UserMap      Type = "USERMAP"
	ManagerMap   Type = "QMGRMAP"
	AddressMap   Type = "ADDRESSMAP"
	BlockUser    Type = "BLOCKUSER"
)

// Types is in order of precedence, among the rules of one profile.
var Types = []Type{BlockAddress, PeerMap, UserMap, ManagerMap, AddressMap, BlockUser}

// IsList reports whether a profile has one rule of this type, which holds a list.
func (t Type) IsList() bool { return t == BlockAddress || t == BlockUser }

// Source is a rule's USERSRC.
type Source string

// The sources.
const (
	Map      Source = "MAP"
	NoAccess Source = "NOACCESS"
	Channel  Source = "CHANNEL"
)

// Administrators stands in a USERLIST for every user who administers.
const Administrators = "*MQADMIN"

// AsManager is the CHCKCLNT that adds nothing to CONNAUTH's.
const AsManager = "ASQMGR"

// Rule is never changed once it is in a Rules.
type Rule struct {
	Profile string
	Type    Type

	// What it matches.
	Address      Address
	Peer, Issuer dn.Name
	ClientUser   string
	Manager      string
	Addresses    []Address
	Users        []string

	// What it does.
	Source      Source
	User        string
	CheckClient string
	Warn        bool

	Description, Custom string
	// AlteredDate and AlteredTime are as DISPLAY shows them.
	AlteredDate, AlteredTime string
}

// keywords has what each type takes besides DESCR, CUSTOM and WARN. It cannot do without the first.
var keywords = map[Type][]object.Keyword{
	BlockAddress: {"ADDRLIST"},
	BlockUser:    {"USERLIST"},
	AddressMap:   {"ADDRESS", "MCAUSER", "USERSRC", "CHCKCLNT"},
	PeerMap:      {"SSLPEER", "SSLCERTI", "ADDRESS", "MCAUSER", "USERSRC", "CHCKCLNT"},
	UserMap:      {"CLNTUSER", "ADDRESS", "MCAUSER", "USERSRC", "CHCKCLNT"},
	ManagerMap:   {"QMNAME", "ADDRESS", "MCAUSER", "USERSRC"},
}

// Keywords returns those that SET CHLAUTH takes with the type.
func (t Type) Keywords() []object.Keyword {
	return slices.Concat([]object.Keyword{"DESCR", "CUSTOM"}, keywords[t], []object.Keyword{"WARN"})
}

// Needs returns the keyword that says what a rule of the type matches.
func (t Type) Needs() object.Keyword { return keywords[t][0] }

// New returns a rule with the defaults.
func New(profile string, t Type) *Rule {
	r := &Rule{Profile: profile, Type: t, Source: Map, CheckClient: AsManager}
	if t.IsList() {
		r.Source = NoAccess
	}
	return r
}

// CheckPattern accepts a name in which any characters may be *.
func CheckPattern(pattern string, maxLength int) error {
	if name.Check(strings.ReplaceAll(pattern, "*", "_"), maxLength) != nil {
		return fmt.Errorf("%.60q is not 1 to %d of A-Z, a-z, 0-9, . _ / %% and the wildcard *", pattern, maxLength)
	}
	return nil
}

// Set checks and takes what was written in one keyword's parentheses.
func (r *Rule) Set(keyword object.Keyword, items []string) (err error) {
	if keyword == "ADDRLIST" || keyword == "USERLIST" {
		return r.extend(items)
	}
	if len(items) != 1 {
		return fmt.Errorf("%s takes one value; put it in single quotes if it has blanks or commas", keyword)
	}
	item := strings.TrimSpace(items[0])
	oneOf := func(words ...string) string {
		if !slices.Contains(words, strings.ToUpper(item)) {
			err = fmt.Errorf("give one of %s, not %.40q", strings.Join(words, ", "), item)
		}
		return strings.ToUpper(item)
	}
	optional := func(check error) string {
		if item != "" {
			err = check
		}
		return item
	}
	const maxDescription, maxCustom = 64, 128
	switch keyword {
	case "ADDRESS":
		r.Address, err = ParseAddress(item)
	case "SSLPEER":
		r.Peer, err = dn.Parse(item)
	case "SSLCERTI":
		r.Issuer, err = dn.Parse(item)
	case "CLNTUSER":
		r.ClientUser = optional(name.CheckUser(item))
	case "MCAUSER":
		r.User = optional(name.CheckUser(item))
	case "QMNAME":
		r.Manager = optional(CheckPattern(item, name.MaxLength))
	case "USERSRC":
		r.Source = Source(oneOf(string(Map), string(NoAccess), string(Channel)))
	case "CHCKCLNT":
		r.CheckClient = oneOf(AsManager, "REQDADM", "REQUIRED")
	case "WARN":
		r.Warn = oneOf("NO", "YES") == "YES"
	case "DESCR":
		r.Description = optional(name.CheckText(item, maxDescription))
	case "CUSTOM":
		r.Custom = optional(name.CheckText(item, maxCustom))
	case "ALTDATE":
		r.AlteredDate = item
	case "ALTTIME":
		r.AlteredTime = item
	}
	if err != nil {
		return fmt.Errorf("%s: %w", keyword, err)
	}
	return nil
}

// extend adds to the list what it lacks.
func (r *Rule) extend(items []string) error {
	const maxItems = 256
	for _, item := range items {
		item = strings.TrimSpace(item)
		switch {
		case item == "":
		case r.Type == BlockUser:
			if err := name.CheckUser(item); err != nil && item != Administrators {
				return fmt.Errorf("USERLIST: %w; %s stands for all administrators", err, Administrators)
			}
			if !slices.Contains(r.Users, item) {
				r.Users = append(slices.Clip(r.Users), item)
			}
		default:
			address, err := ParseAddress(item)
			if err == nil && address.spans == nil {
				err = fmt.Errorf("%.60q is not an IP address or a range of them; block it with TYPE(ADDRESSMAP) USERSRC(NOACCESS)", item)
			}
			if err != nil {
				return fmt.Errorf("ADDRLIST: %w", err)
			}
			if !slices.Contains(r.list(), address.text) {
				r.Addresses = append(slices.Clip(r.Addresses), address)
			}
		}
		if len(r.Users)+len(r.Addresses) > maxItems {
			return fmt.Errorf("%s may have %d items; use fewer", r.Type.Needs(), maxItems)
		}
	}
	return nil
}

func (r *Rule) list() []string {
	items := slices.Clone(r.Users)
	for _, address := range r.Addresses {
		items = append(items, address.text)
	}
	return items
}

// Values returns the attributes after the profile, as DISPLAY shows them.
func (r *Rule) Values() []object.Value {
	values := []object.Value{object.Text("TYPE", string(r.Type))}
	texts := map[object.Keyword]string{
		"DESCR": r.Description, "CUSTOM": r.Custom, "ADDRESS": r.Address.text, "SSLPEER": r.Peer.String(), "SSLCERTI": r.Issuer.String(),
		"CLNTUSER": r.ClientUser, "QMNAME": r.Manager, "MCAUSER": r.User, "USERSRC": string(r.Source), "CHCKCLNT": r.CheckClient,
	}
	for _, keyword := range r.Type.Keywords() {
		switch {
		case keyword == "ADDRLIST" || keyword == "USERLIST":
			values = append(values, object.List(keyword, r.list()...))
		case keyword == "WARN" && r.Source == NoAccess:
			values = append(values, object.YesNo(keyword, r.Warn))
		case keyword == "WARN", keyword == "MCAUSER" && r.Source != Map, keyword == "CHCKCLNT" && r.Source == NoAccess:
		default:
			values = append(values, object.Text(keyword, texts[keyword]))
		}
	}
	return append(values, object.Text("ALTDATE", r.AlteredDate), object.Text("ALTTIME", r.AlteredTime))
}

// Items returns what stands in the parentheses of one of Values.
func Items(value object.Value) []string {
	if list := value.GetList(); list != nil {
		return list.GetItems()
	}
	return []string{value.GetText()}
}

// Selects reports whether the rule says what it matches.
func (r *Rule) Selects() bool {
	return slices.ContainsFunc(r.Values(), func(v object.Value) bool {
		return v.GetName() == string(r.Type.Needs()) && strings.Join(Items(v), "") != ""
	})
}

// CheckEffect refuses a rule whose effects contradict each other.
func (r *Rule) CheckEffect() error {
	switch {
	case r.Source == Map && r.User == "":
		return fmt.Errorf("TYPE(%s) needs an MCAUSER, or USERSRC(CHANNEL) or USERSRC(NOACCESS)", r.Type)
	case r.Source != Map && r.User != "":
		return fmt.Errorf("MCAUSER goes with USERSRC(MAP), not USERSRC(%s); drop one", r.Source)
	case r.Source != NoAccess && r.Warn:
		return fmt.Errorf("WARN(YES) is for rules that block; drop it, or give USERSRC(NOACCESS)")
	case r.Source == NoAccess && r.CheckClient != AsManager:
		return fmt.Errorf("CHCKCLNT(%s) is for rules that admit; drop it, or change USERSRC", r.CheckClient)
	}
	return nil
}

// String is the rule as SET CHLAUTH takes it, less what is blank.
func (r *Rule) String() string {
	words := []string{mqsc.Parameter{Keyword: "CHLAUTH", Values: []string{r.Profile}}.String()}
	for _, value := range r.Values() {
		switch keyword := value.GetName(); {
		case keyword == "ALTDATE", keyword == "ALTTIME", strings.Join(Items(value), "") == "", keyword == "CHCKCLNT" && r.CheckClient == AsManager, keyword == "WARN" && !r.Warn:
		case slices.Contains([]string{"TYPE", "USERSRC", "CHCKCLNT", "WARN"}, keyword):
			words = append(words, mqsc.FormatAttribute(value))
		default:
			words = append(words, mqsc.Parameter{Keyword: keyword, Values: Items(value)}.String())
		}
	}
	return strings.Join(words, " ")
}

// Key is the same for two rules that cannot both exist.
func (r *Rule) Key() string {
	return fmt.Sprintf("%q", []string{r.Profile, string(r.Type), r.Peer.String(), r.Issuer.String(), r.ClientUser, r.Manager, cmp.Or(r.Address.text, "*")})
}

// compare is negative if a takes precedence, and zero if the two have the same Key.
func compare(a, b *Rule) int {
	return cmp.Or(
		wildcard.Compare(a.Profile, b.Profile), cmp.Compare(slices.Index(Types, a.Type), slices.Index(Types, b.Type)),
		dn.Compare(a.Peer, b.Peer), dn.Compare(a.Issuer, b.Issuer), cmp.Compare(a.ClientUser, b.ClientUser), wildcard.Compare(a.Manager, b.Manager),
		compareAddresses(a.Address, b.Address),
	)
}
