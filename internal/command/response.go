package command

import (
	"errors"
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/clusq/clusq/internal/mqsc"
	"github.com/clusq/clusq/internal/object"
	"github.com/clusq/clusq/internal/reason"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
	"github.com/clusq/clusq/repository"
)

type output struct {
	replies []*clusqv1.Reply
	// grouped is set if the caller flushes the catalog before it shows the replies.
	grouped bool
}

func (o *output) say(id, format string, args ...any) {
	o.replies = append(o.replies, &clusqv1.Reply{Id: id, Text: fmt.Sprintf(format, args...)})
}

func (o *output) row(id, title string, values []object.Value) {
	o.replies = append(o.replies, &clusqv1.Reply{Id: id, Text: "Display " + title + " details.", Attributes: values})
}

func (o *output) notice(texts ...string) {
	for _, text := range texts {
		o.say("", "%s", sentence("Notice: "+text))
	}
}

func (o *output) clusterNotices(notices []repository.Notice) {
	for _, notice := range notices {
		o.notice(notice.Text)
	}
}

var failureIDs = map[reason.Code]string{
	reason.UnknownObject:     "AMQ8147E",
	reason.AlreadyExists:     "AMQ8150E",
	reason.QueueNotEmpty:     "AMQ8143E",
	reason.InUse:             "AMQ8148E",
	reason.WrongType:         "AMQ8151E",
	reason.NoChannelStatus:   "AMQ8420I",
	reason.NotAuthorized:     "AMQ8135E",
	reason.RuleExists:        "AMQ8883E",
	reason.RuleNotFound:      "AMQ8884E",
	reason.BadAttributeValue: "AMQ8242E",
}

func respond(text string, out *output, err error) *clusqv1.CommandResponse {
	if err == nil {
		return &clusqv1.CommandResponse{Outcome: clusqv1.Outcome_OUTCOME_DONE, Replies: out.replies}
	}
	if syntax, isSyntax := errors.AsType[*mqsc.SyntaxError](err); isSyntax {
		return SyntaxError(text[:min(syntax.End, len(text))], blameInsert(text, syntax))
	}
	id, known := failureIDs[reason.Of(err)]
	if !known {
		id = "AMQ8101E"
	}
	out.say(id, "%s", sentence(reason.Failure(err).GetCause()))
	return &clusqv1.CommandResponse{Outcome: clusqv1.Outcome_OUTCOME_FAILED, Reason: reason.Of(err), Replies: out.replies}
}

// SyntaxError is the response to a command that went wrong at the end of upTo.
func SyntaxError(upTo string, cause error) *clusqv1.CommandResponse {
	text := strings.ToValidUTF8(fmt.Sprintf("Syntax error: %v.\n%s", cause, mqsc.Veil(upTo)), "?")
	return &clusqv1.CommandResponse{Outcome: clusqv1.Outcome_OUTCOME_SYNTAX_ERROR, Reason: reason.CommandFailed, Replies: []*clusqv1.Reply{{Id: "AMQ8405I", Text: strings.TrimSpace(text)}}}
}

// sentence leaves alone a first word that is not plain, since that may be a name.
func sentence(text string) string {
	first, size := utf8.DecodeRuneInString(text)
	if word, _, _ := strings.Cut(text, " "); !strings.ContainsFunc(word, func(c rune) bool { return !unicode.IsLower(c) }) {
		text = string(unicode.ToUpper(first)) + text[size:]
	}
	if strings.HasSuffix(text, "?)") {
		return text
	}
	return text + "."
}
