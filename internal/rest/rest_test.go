package rest

import (
	"bytes"
	"errors"
	"io"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"unicode"
	"unicode/utf8"

	"github.com/clusq/clusq/internal/check"
	"github.com/clusq/clusq/internal/mqsc"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

func TestBodiesShareOneBound(t *testing.T) {
	var total atomic.Int64
	total.Store(maxArrivingBytes - 10)
	first, second := &meter{body: strings.NewReader("123456"), total: &total}, &meter{body: strings.NewReader("123456"), total: &total}
	check.Must(io.ReadAll(first))(t)
	_, err := io.ReadAll(second)
	check.Equal(t, "refused", errors.Is(err, errCrowded), true)
	check.Equal(t, "status", asError(err).Status, http.StatusServiceUnavailable)
	first.release()
	second.release()
	check.Equal(t, "bytes held", total.Load(), maxArrivingBytes-10)
}

// Any text can be a property, stays on one line of a header, and reads back as it was.
func FuzzPropertyText(f *testing.F) {
	for _, seed := range []string{"", "plain", `C:\temp\u0041\`, "a\r\nSet-Cookie: x", `";x,y;"`, "\\\n", "\u0085é", " ", "\u00a0"} {
		f.Add("k"+seed, seed)
		f.Add(seed+"k", seed)
	}
	f.Fuzz(func(t *testing.T, key, text string) {
		if key == "" || !utf8.ValidString(key) || !utf8.ValidString(text) || len(key+text) > 4096 {
			t.Skip()
		}
		header := formatProperties(&clusqv1.Message{Properties: map[string]*clusqv1.Property{key: readProperty(text, "string")}})
		check.Equal(t, "control characters in "+header, strings.ContainsFunc(header, unicode.IsControl), false)
		read := check.Must(readProperties(header))(t)
		check.Equal(t, "properties in "+header, len(read), 1)
		check.Equal(t, "text from "+header, read[key] != nil && read[key].GetText() == text, true)
	})
}

// No name or value can add to a command's syntax.
func FuzzJSONCommand(f *testing.F) {
	f.Add("Q", `{"descr":"x') REPLACE DESCR('y"}`)
	f.Add("Q') PURGE ('", `{"maxdepth":1e3,"share":false,"names":[],"where":"a eq ''''"}`)
	f.Add("", `{"a b":"c"}`)
	f.Add("Q", `[1]`)
	f.Fuzz(func(t *testing.T, objectName, parameters string) {
		request, err := decodeJSON[commandRequest]("it", []byte(`{"parameters":`+parameters+`}`))
		if err != nil {
			return
		}
		request = commandRequest{Type: "runCommandJSON", Command: "define", Qualifier: "qlocal", Name: objectName, Parameters: request.Parameters}
		text, err := request.text()
		if err != nil {
			check.Equal(t, "status", asError(err).Status, http.StatusBadRequest)
			return
		}
		parsed := check.Must(mqsc.Parse(text))(t)
		check.Equal(t, "name in "+text, strings.Join(parsed[1].Values, "|"), objectName)
		if members := bytes.Count(request.Parameters, []byte(":")); len(parsed) > 2+members {
			t.Fatalf("%d members became %s", members, text)
		}
	})
}
