package rest

import (
	"bytes"
	"maps"
	"mime"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"

	"github.com/clusq/clusq/internal/reason"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

// Responses spell these as IBM does, for scripts that match them by case.
const (
	messageIDHeader   = "ibm-mq-md-messageId"
	correlationHeader = "ibm-mq-md-correlationId"
	expiryHeader      = "ibm-mq-md-expiry"
	persistenceHeader = "ibm-mq-md-persistence"
	priorityHeader    = "ibm-mq-md-priority"
	replyToHeader     = "ibm-mq-md-replyTo"
	propertiesHeader  = "ibm-mq-usr"
)

const (
	textFormat      = "MQSTR"
	maxExpiryMillis = 99_999_999_900
)

var descriptorHeaders = []string{correlationHeader, expiryHeader, messageIDHeader, persistenceHeader, priorityHeader, replyToHeader}

// readMessage honours every header in every version, rather than drop one in silence.
func (v version) readMessage(header http.Header, body []byte) (m *clusqv1.Message, err error) {
	m = &clusqv1.Message{Body: body}
	if m.Format, err = readFormat(header.Get("Content-Type"), body); err != nil {
		return nil, err
	}
	if m.Properties, err = readProperties(headerText(strings.Join(header.Values(propertiesHeader), ","))); err != nil {
		return nil, err
	}
	readTrace(header, m)
	for _, key := range slices.Sorted(maps.Keys(header)) {
		at := slices.IndexFunc(descriptorHeaders, func(known string) bool { return strings.EqualFold(known, key) })
		switch lower := strings.ToLower(key); {
		case at < 0 && (strings.HasPrefix(lower, "ibm-mq-md-") || strings.HasPrefix(lower, propertiesHeader+"-")):
			err = badRequest("a put has no header %.40s; it takes %s and %s", lower, strings.Join(descriptorHeaders, ", "), propertiesHeader)
		case at >= 0 && len(header[key]) > 1:
			err = badRequest("the header %s is repeated; give it once", descriptorHeaders[at])
		case at >= 0 && header.Get(key) != "":
			err = v.readField(m, descriptorHeaders[at], headerText(header.Get(key)))
		}
		if err != nil {
			return nil, err
		}
	}
	return m, nil
}

// headerText takes what is not UTF-8 as Latin-1, which older HTTP libraries send.
func headerText(value string) string {
	if !utf8.ValidString(value) {
		value, _ = charmap.ISO8859_1.NewDecoder().String(value) // Every byte is a character in it.
	}
	return value
}

func (v version) readField(m *clusqv1.Message, header, value string) (err error) {
	refuse := func(wanted string) error { return badRequest("%s is %.60q; give %s", header, value, wanted) }
	switch word := strings.ToLower(value); header {
	case messageIDHeader:
		m.Id, err = readID(header, value)
	case correlationHeader:
		var isText bool
		if m.CorrelationId, isText, err = v.readCorrelation(header, value); isText {
			if given := m.GetProperties()[textProperty]; given != nil && given.GetText() != value {
				return refuse("the same text as the property " + textProperty + ", or leave that out")
			}
			m.Properties[textProperty] = &clusqv1.Property{Value: &clusqv1.Property_Text{Text: value}}
		}
	case expiryHeader:
		if word == "unlimited" {
			break
		}
		if m.LifetimeMillis, err = strconv.ParseInt(value, 10, 64); err != nil || m.GetLifetimeMillis() < 0 || m.GetLifetimeMillis() > maxExpiryMillis {
			return refuse("unlimited, or milliseconds up to " + strconv.FormatInt(maxExpiryMillis, 10))
		}
	case persistenceHeader:
		m.Persistent = new(word == "persistent")
		if !m.GetPersistent() && word != "nonpersistent" {
			return refuse("persistent or nonPersistent")
		}
	case priorityHeader:
		if priority, err := strconv.ParseUint(value, 10, 32); err == nil {
			m.Priority = new(uint32(priority))
		} else if word != "asdestination" {
			return refuse("0 to 9, or asDestination")
		}
	case replyToHeader:
		var addressed bool
		if m.ReplyToQueue, m.ReplyToQueueManager, addressed = strings.Cut(value, "@"); m.GetReplyToQueue() == "" || addressed && m.GetReplyToQueueManager() == "" {
			return refuse("QUEUE or QUEUE@QMGR")
		}
	}
	return err
}

// readFormat calls a body text if its type says so, or is only a client's default, and it is UTF-8. No body is ever converted.
func readFormat(contentType string, body []byte) (string, error) {
	kind, parameters, _ := mime.ParseMediaType(contentType) // One that cannot be read counts as none.
	charset := strings.ToLower(parameters["charset"])
	if !slices.Contains([]string{"", "utf-8", "utf8"}, charset) && (strings.HasPrefix(charset, "utf-") || bytes.ContainsFunc(body, func(c rune) bool { return c >= utf8.RuneSelf })) {
		return "", Errorf(http.StatusUnsupportedMediaType, "the body is in %.20q, and a reader would take it for UTF-8; send that, or send it as application/octet-stream", charset)
	}
	textual := kind == "" || strings.HasPrefix(kind, "text/") || strings.HasSuffix(kind, "json") || strings.HasSuffix(kind, "xml") || kind == "application/x-www-form-urlencoded"
	if textual && utf8.Valid(body) {
		return textFormat, nil
	}
	return "", nil
}

// formatOf looks at the body if the application that put it gave no format. A put here always has decided.
func formatOf(m *clusqv1.Message) string {
	if m.GetFormat() == "" && m.GetOriginApplication() != application && utf8.Valid(m.GetBody()) && !bytes.Contains(m.GetBody(), []byte{0}) {
		return textFormat
	}
	return m.GetFormat()
}

// describe sets the headers of a response that carries m. If it fails it has set none.
func (v version) describe(header http.Header, m *clusqv1.Message, now time.Time) error {
	set := func(key, value string) { header[key] = []string{value} }
	if v == v3 {
		properties := formatProperties(m)
		if len(properties) > maxPropertiesBytes {
			return &Error{Status: http.StatusInternalServerError, Reason: reason.PropertiesTooBig,
				Text: "message " + v.formatID(m.GetId()) + " has more properties than fit in a header, and stays on the queue; get it with clusq get --json, or without them through v2"}
		}
		set(priorityHeader, strconv.Itoa(int(m.GetPriority())))
		if properties != "" {
			set(propertiesHeader, properties)
		}
	}
	set("Content-Type", "application/octet-stream")
	if formatOf(m) == textFormat && utf8.Valid(m.GetBody()) {
		set("Content-Type", "text/plain;charset=utf-8")
	}
	set(messageIDHeader, v.formatID(m.GetId()))
	if len(m.GetCorrelationId()) > 0 {
		set(correlationHeader, v.formatCorrelation(m))
	}
	set(expiryHeader, "unlimited")
	if m.GetLifetimeMillis() > 0 {
		age := max(0, now.Sub(time.Unix(0, m.GetPutUnixNanos())).Milliseconds())
		set(expiryHeader, strconv.FormatInt(max(1, m.GetLifetimeMillis()-age), 10))
	}
	set(persistenceHeader, "nonPersistent")
	if m.GetPersistent() {
		set(persistenceHeader, "persistent")
	}
	describeTrace(header, m)
	if m.GetReplyToQueue() != "" {
		set(replyToHeader, strings.TrimSuffix(m.GetReplyToQueue()+"@"+m.GetReplyToQueueManager(), "@"))
	}
	return nil
}
