// Package object describes the things that MQSC defines. One table holds every
// attribute; commands, displays, advertisements and the reference page all read it.
package object

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"google.golang.org/protobuf/proto"

	"github.com/clusq/clusq/internal/name"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

// Keyword is an attribute's name in MQSC.
type Keyword string

// Value is an attribute with its value. It is never changed once made.
type Value = *clusqv1.Attribute

// Text makes a value that is a string, a name or a word.
func Text(keyword Keyword, text string) Value {
	return &clusqv1.Attribute{Name: string(keyword), Value: &clusqv1.Attribute_Text{Text: text}}
}

// Number makes a numeric value.
func Number(keyword Keyword, number int64) Value {
	return &clusqv1.Attribute{Name: string(keyword), Value: &clusqv1.Attribute_Number{Number: number}}
}

// List makes a value of several items.
func List(keyword Keyword, items ...string) Value {
	return &clusqv1.Attribute{Name: string(keyword), Value: &clusqv1.Attribute_List{List: &clusqv1.TextList{Items: items}}}
}

// Flag makes a bare keyword, such as SHARE, or its opposite, NOSHARE.
func Flag(keyword Keyword, on bool) Value {
	return &clusqv1.Attribute{Name: string(keyword), Value: &clusqv1.Attribute_Flag{Flag: on}}
}

// YesNo makes the value YES or NO.
func YesNo(keyword Keyword, yes bool) Value {
	if yes {
		return Text(keyword, "YES")
	}
	return Text(keyword, "NO")
}

// Moment makes the two values that show a time, such as ALTDATE and ALTTIME. Both are blank for the zero time.
func Moment(date, clock Keyword, t time.Time) []Value {
	if t.IsZero() {
		return []Value{Text(date, ""), Text(clock, "")}
	}
	return []Value{Text(date, t.Format(time.DateOnly)), Text(clock, t.Format(ClockLayout))}
}

// ClockLayout is how MQSC shows a time of day.
const ClockLayout = "15.04.05"

// Kind is the shape of an attribute's value.
type Kind int

// The kinds.
const (
	KindText     Kind = iota // At most Max characters.
	KindName                 // The name of an object, or blank.
	KindWord                 // One of Words.
	KindNumber               // From Min to Max, or one of Words.
	KindNames                // Up to Max names.
	KindWordList             // Some of Words.
	KindTexts                // Strings of at most Max characters in all.
	KindFlag                 // Written bare, or with NO before it.
)

// Class says what setting an attribute does.
type Class int

// The classes.
const (
	// Stored attributes are kept and displayed but do nothing; setting one gives a notice.
	Stored Class = iota
	// Acts is for those that do what they say.
	Acts
	// Guards attributes ask for protection that clusq cannot give. They are stored with a notice, and what they guard refuses to run.
	Guards
	// NeedsCertificates is Acts under --certs, and Guards without.
	NeedsCertificates
	// ReadOnly attributes are set by the queue manager alone.
	ReadOnly
)

// Attribute is a row of the table.
type Attribute struct {
	Keyword    Keyword
	Kind       Kind
	Min, Max   int64
	Words      []string
	Default    Value
	Class      Class
	Advertised bool
	// Secret values are of no use to clusq, so only Masked is kept in their place.
	Secret bool
	// Meaning is given for all but the stored ones.
	Meaning string
	// harmless are the words, beside the default, OFF and DISABLED, that ask for what clusq does anyway.
	harmless []string
	check    func(string) error
}

// Masked stands for a secret.
const Masked = "********"

// Matters reports whether setting the attribute to value asks for something that it does not do.
func (a *Attribute) Matters(value Value) bool {
	word := value.GetText()
	harmless := a.Kind == KindWord && (word == "OFF" || word == "DISABLED" || slices.Contains(a.harmless, word))
	return a.Class != Acts && !harmless && !proto.Equal(value, a.Default)
}

// Parse checks what was written between the parentheses. It is not for flags.
func (a *Attribute) Parse(items []string) (Value, error) {
	if a.Kind == KindNames || a.Kind == KindWordList || a.Kind == KindTexts {
		return a.parseList(items)
	}
	if len(items) != 1 {
		return nil, fmt.Errorf("%s takes one value; put it in single quotes if it has blanks or commas", a.Keyword)
	}
	item := strings.TrimRight(items[0], " ")
	if word := strings.ToUpper(item); slices.Contains(a.Words, word) {
		return Text(a.Keyword, word), nil
	}
	var err error
	switch a.Kind {
	case KindNumber:
		if number, err := strconv.ParseInt(item, 10, 64); err == nil && a.Min <= number && number <= a.Max {
			return Number(a.Keyword, number), nil
		}
		fallthrough
	case KindWord:
		return nil, fmt.Errorf("%s takes %s, not %.40q", a.Keyword, a.Range(), item)
	case KindName:
		if item != "" {
			err = name.Check(item, int(a.Max))
		}
	default:
		err = a.checkText(item)
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", a.Keyword, err)
	}
	if a.Secret && item != "" {
		item = Masked
	}
	return Text(a.Keyword, item), nil
}

func (a *Attribute) checkText(text string) error {
	if length := utf8.RuneCountInString(text); int64(length) > a.Max {
		return fmt.Errorf("the value has %d characters; use at most %d", length, a.Max)
	}
	if strings.ContainsFunc(text, unicode.IsControl) {
		return fmt.Errorf("the value contains the control character %q; remove it", []rune(text[strings.IndexFunc(text, unicode.IsControl):])[0])
	}
	if a.check != nil {
		return a.check(text)
	}
	return nil
}

func (a *Attribute) parseList(items []string) (Value, error) {
	var kept []string
	for _, item := range items {
		item = strings.TrimSpace(item)
		switch {
		case item == "":
			continue
		case a.Kind == KindTexts:
		case a.Kind == KindNames:
			if err := name.Check(item, name.MaxLength); err != nil {
				return nil, fmt.Errorf("%s: %w", a.Keyword, err)
			}
		case !slices.Contains(a.Words, item):
			return nil, fmt.Errorf("%s takes %s, not %.40q", a.Keyword, a.Range(), item)
		}
		kept = append(kept, item)
	}
	if a.Kind == KindTexts {
		if err := a.checkText(strings.Join(kept, "")); err != nil {
			return nil, fmt.Errorf("%s: %w", a.Keyword, err)
		}
	}
	if int64(len(kept)) > a.Max {
		return nil, fmt.Errorf("%s has %d items; use at most %d", a.Keyword, len(kept), a.Max)
	}
	return List(a.Keyword, kept...), nil
}

// Range describes the values that the attribute takes.
func (a *Attribute) Range() string {
	switch a.Kind {
	case KindName:
		return "a name"
	case KindWord:
		return strings.Join(a.Words, ", ")
	case KindNumber:
		return strings.Join(append([]string{fmt.Sprintf("%d to %d", a.Min, a.Max)}, a.Words...), ", ")
	case KindNames:
		return fmt.Sprintf("up to %d names", a.Max)
	case KindWordList:
		return "a list of " + strings.Join(a.Words, ", ")
	case KindTexts:
		return fmt.Sprintf("strings of up to %d characters in all", a.Max)
	case KindFlag:
		return fmt.Sprintf("%s or NO%[1]s, with no value", a.Keyword)
	default:
		return fmt.Sprintf("up to %d characters", a.Max)
	}
}

// The functions below keep the table's rows short.

const maxCount = 999999999

func text(keyword Keyword, maxLength int64) Attribute {
	return Attribute{Keyword: keyword, Kind: KindText, Max: maxLength, Default: Text(keyword, "")}
}

func texts(keyword Keyword, maxLength int64) Attribute {
	return Attribute{Keyword: keyword, Kind: KindTexts, Max: maxLength, Default: List(keyword)}
}

func secret(keyword Keyword, maxLength int64) Attribute {
	a := text(keyword, maxLength)
	a.Secret = true
	return a
}

func named(keyword Keyword) Attribute {
	return Attribute{Keyword: keyword, Kind: KindName, Max: name.MaxLength, Default: Text(keyword, "")}
}

// word takes its default from the first of the words.
func word(keyword Keyword, words string) Attribute {
	list := strings.Fields(words)
	return Attribute{Keyword: keyword, Kind: KindWord, Words: list, Default: Text(keyword, list[0])}
}

func wordList(keyword Keyword, words string) Attribute {
	list := strings.Fields(words)
	return Attribute{Keyword: keyword, Kind: KindWordList, Max: int64(len(list)), Words: list, Default: List(keyword, list[0])}
}

func number(keyword Keyword, low, high, preset int64) Attribute {
	return Attribute{Keyword: keyword, Kind: KindNumber, Min: low, Max: high, Default: Number(keyword, preset)}
}

func flag(keyword Keyword, on bool) Attribute {
	return Attribute{Keyword: keyword, Kind: KindFlag, Default: Flag(keyword, on)}
}

func (a Attribute) or(words string) Attribute {
	a.Words = strings.Fields(words)
	return a
}

func (a Attribute) preset(text string) Attribute {
	a.Default = Text(a.Keyword, text)
	return a
}

func (a Attribute) acts(meaning string) Attribute {
	a.Class, a.Meaning = Acts, meaning
	return a
}

func (a Attribute) guards(consequence string) Attribute {
	a.Class, a.Meaning = Guards, consequence
	return a
}

func (a Attribute) needsCertificates(meaning string) Attribute {
	a.Class, a.Meaning = NeedsCertificates, meaning
	return a
}

func (a Attribute) harmlessAs(words string) Attribute {
	a.harmless = strings.Fields(words)
	return a
}

func (a Attribute) readOnly() Attribute {
	a.Class = ReadOnly
	return a
}

func (a Attribute) advertised() Attribute {
	a.Advertised = true
	return a
}

func (a Attribute) checked(check func(string) error) Attribute {
	a.check = check
	return a
}
