package rest

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"strings"
	"unicode"

	"github.com/clusq/clusq/internal/descriptor"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

// version is that of the path. The versions differ only in how they write ids, and in the headers that they answer with.
type version string

const v3 version = "v3"

const (
	idPrefix = "ID:"
	// textProperty keeps a correlation id that was given as text, so that v3 can give it back so.
	textProperty = "JMSCorrelationID"
	maxTextBytes = 256
)

func readID(what, text string) ([]byte, error) {
	id, err := hex.DecodeString(strings.TrimPrefix(text, idPrefix))
	if err != nil || len(id) != descriptor.IDBytes {
		return nil, badRequest("%s is %.60q; give %d hexadecimal digits", what, text, 2*descriptor.IDBytes)
	}
	return id, nil
}

// readCorrelation also takes plain text in v3.
func (v version) readCorrelation(what, text string) (id []byte, isText bool, err error) {
	if id, err = readID(what, text); err == nil || v != v3 || strings.HasPrefix(text, idPrefix) {
		return id, false, err
	}
	if !isHeaderText(text) {
		return nil, false, badRequest("%s is too long or has a control character; give at most %d bytes of plain text", what, maxTextBytes)
	}
	return idOfText(text), true, nil
}

func isHeaderText(text string) bool {
	return len(text) <= maxTextBytes && !strings.ContainsFunc(text, unicode.IsControl)
}

// idOfText pads, as the other clients do. It hashes a longer text, since cutting it would match other requests' replies.
func idOfText(text string) []byte {
	id := []byte(text)
	if descriptor.Pad(&id) {
		return id
	}
	sum := sha256.Sum256(id)
	return sum[:descriptor.IDBytes]
}

// formatID writes zeros for none.
func (v version) formatID(id []byte) string {
	if len(id) == 0 {
		id = make([]byte, descriptor.IDBytes)
	}
	if v == v3 {
		return idPrefix + hex.EncodeToString(id)
	}
	return hex.EncodeToString(id)
}

// correlationText returns "" unless the message's correlation id was made from the text that it carries.
func correlationText(m *clusqv1.Message) string {
	if text := m.GetProperties()[textProperty].GetText(); isHeaderText(text) && bytes.Equal(idOfText(text), m.GetCorrelationId()) {
		return text
	}
	return ""
}

func (v version) formatCorrelation(m *clusqv1.Message) string {
	if text := correlationText(m); v == v3 && text != "" {
		return text
	}
	return v.formatID(m.GetCorrelationId())
}
