package rest

import (
	"net/http"
	"regexp"
	"strings"

	"github.com/clusq/clusq/internal/descriptor"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

var (
	parentForm = regexp.MustCompile(`^(00-[0-9a-f]{32}-[0-9a-f]{16}-[0-9a-f]{2}|([1-9a-f][0-9a-f]|0[1-9a-f])-[0-9a-f]{32}-[0-9a-f]{16}-[0-9a-f]{2}(-[!-~]{0,200})?)$`)
	stateForm  = regexp.MustCompile(`^[ -~]{1,512}$`)
)

func isTraceParent(text string) bool {
	fields := strings.Split(text, "-")
	return parentForm.MatchString(text) && fields[0] != "ff" && strings.Trim(fields[1], "0") != "" && strings.Trim(fields[2], "0") != ""
}

// readTrace puts a message in its request's trace, unless it has one of its own. Headers that are not valid are
// dropped, as W3C Trace Context asks: a proxy's fault must not refuse a message.
func readTrace(header http.Header, m *clusqv1.Message) {
	parent := strings.Join(header.Values(descriptor.TraceParent), ",")
	if !isTraceParent(parent) || m.GetProperties()[descriptor.TraceParent] != nil {
		return
	}
	m.Properties[descriptor.TraceParent] = &clusqv1.Property{Value: &clusqv1.Property_Text{Text: parent}}
	if state := strings.Join(header.Values(descriptor.TraceState), ","); stateForm.MatchString(state) && m.GetProperties()[descriptor.TraceState] == nil {
		m.Properties[descriptor.TraceState] = &clusqv1.Property{Value: &clusqv1.Property_Text{Text: state}}
	}
}

func describeTrace(header http.Header, m *clusqv1.Message) {
	parent := m.GetProperties()[descriptor.TraceParent].GetText()
	if !isTraceParent(parent) {
		return
	}
	header.Set(descriptor.TraceParent, parent)
	if state := m.GetProperties()[descriptor.TraceState].GetText(); stateForm.MatchString(state) {
		header.Set(descriptor.TraceState, state)
	}
}
