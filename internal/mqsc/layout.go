package mqsc

import (
	"fmt"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

// Monitoring tools cut runmqsc's output at these columns.
const (
	indent      = "   "
	columnWidth = 40
	widestItem  = 37 // A longer item takes a line of its own.
)

// FormatEcho is the line that repeats a line of input. number is 0 unless the line starts a command.
func FormatEcho(number int, line string) string {
	if number == 0 {
		return "       : " + Printable(line) + "\n"
	}
	return fmt.Sprintf("%6d : %s\n", number, Printable(line))
}

// FormatReply writes a reply's message, then its attributes in two columns.
func FormatReply(reply *clusqv1.Reply) string {
	var out strings.Builder
	out.Grow(len(reply.GetText()) + columnWidth*(1+len(reply.GetAttributes())))
	if reply.GetId() != "" {
		out.WriteString(reply.GetId() + ": ")
	}
	for line := range strings.SplitSeq(reply.GetText(), "\n") {
		out.WriteString(Printable(line) + "\n")
	}
	leftWidth := 0 // Of the item that waits for a neighbour.
	for _, attribute := range reply.GetAttributes() {
		item := Printable(FormatAttribute(attribute))
		width := utf8.RuneCountInString(item)
		if leftWidth > 0 && width <= widestItem {
			out.WriteString(strings.Repeat(" ", columnWidth-leftWidth))
			out.WriteString(item)
			out.WriteByte('\n')
			leftWidth = 0
			continue
		}
		if leftWidth > 0 {
			out.WriteString("\n")
		}
		out.WriteString(indent)
		out.WriteString(item)
		leftWidth = width
		if width > widestItem {
			out.WriteString("\n")
			leftWidth = 0
		}
	}
	if leftWidth > 0 {
		out.WriteString("\n")
	}
	return out.String()
}

// FormatAttribute writes an attribute as DISPLAY shows it.
func FormatAttribute(attribute *clusqv1.Attribute) string {
	text := attribute.GetText()
	switch value := attribute.GetValue().(type) {
	case *clusqv1.Attribute_Flag:
		if !value.Flag {
			return "NO" + attribute.GetName()
		}
		return attribute.GetName()
	case *clusqv1.Attribute_Number:
		text = strconv.FormatInt(value.Number, 10)
	case *clusqv1.Attribute_List:
		text = strings.Join(value.List.GetItems(), ",")
	}
	if text == "" {
		text = " "
	}
	return attribute.GetName() + "(" + text + ")"
}

// Printable replaces the control characters that a terminal would obey.
func Printable(text string) string {
	return strings.Map(func(c rune) rune {
		if unicode.IsControl(c) && c != '\t' {
			return unicode.ReplacementChar
		}
		return c
	}, text)
}

// Tally counts a script's commands by outcome.
type Tally struct{ Read, SyntaxErrors, Failed int }

// Add counts one command.
func (t *Tally) Add(outcome clusqv1.Outcome) {
	t.Read++
	if outcome == clusqv1.Outcome_OUTCOME_SYNTAX_ERROR {
		t.SyntaxErrors++
	} else if outcome != clusqv1.Outcome_OUTCOME_DONE {
		t.Failed++
	}
}

// Summary is the closing lines. A script that was only checked has no line on processing.
func (t *Tally) Summary(processed bool) string {
	summary := count(t.Read, "No MQSC commands read.", "One MQSC command read.", "%d MQSC commands read.") +
		count(t.SyntaxErrors, "No commands have a syntax error.", "One command has a syntax error.", "%d commands have a syntax error.")
	if processed {
		summary += count(t.Failed, "All valid MQSC commands were processed.", "One valid MQSC command could not be processed.", "%d valid MQSC commands could not be processed.")
	}
	return summary
}

func count(n int, none, one, many string) string {
	switch n {
	case 0:
		return none + "\n"
	case 1:
		return one + "\n"
	default:
		return fmt.Sprintf(many+"\n", n)
	}
}
