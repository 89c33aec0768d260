package rest

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"time"
	"unicode/utf8"
)

const maxJSONBytes = 1 << 20

// transferDeadline is when a body of that size must have crossed the network, so that a stalled client holds nothing for ever.
func transferDeadline(size int) time.Time {
	const grace, slowestBytesPerSecond = 30 * time.Second, 256 << 10
	return time.Now().Add(grace + time.Duration(size/slowestBytesPerSecond)*time.Second)
}

// write starts the clock only now, since the request may have waited for long.
func write(w http.ResponseWriter, status int, body []byte) error {
	_ = http.NewResponseController(w).SetWriteDeadline(transferDeadline(len(body))) // If the connection is gone, so says Write.
	if status != http.StatusNoContent {
		w.Header().Set("Content-Length", fmt.Sprint(len(body)))
	}
	w.WriteHeader(status)
	_, err := w.Write(body)
	return err
}

// WriteJSON answers with a JSON document.
func WriteJSON[T any](w http.ResponseWriter, status int, document T) {
	body, err := json.Marshal(document)
	if err != nil {
		WriteError(w, err)
		return
	}
	w.Header().Set("Content-Type", "application/json; charset=utf-8")
	_ = write(w, status, append(body, '\n')) // The caller has gone.
}

func expectedBytes(r *http.Request, limit int) int {
	if r.ContentLength < 0 {
		return limit
	}
	return int(min(r.ContentLength, int64(limit)))
}

// drain is for a refusal. A client that sends all before it reads would otherwise see a reset in place of the reason.
func drain(r *http.Request) {
	const maxDrainedBytes = 128 << 20
	_, _ = io.CopyN(io.Discard, r.Body, maxDrainedBytes)
}

// readBody reads the body of r through source. It returns tooLong for one of more than limit bytes.
func readBody(w http.ResponseWriter, r *http.Request, source io.Reader, limit int, tooLong error) ([]byte, error) {
	if encoding := r.Header.Get("Content-Encoding"); encoding != "" && !strings.EqualFold(encoding, "identity") {
		return nil, Errorf(http.StatusUnsupportedMediaType, "the body has Content-Encoding %.20q, which is not undone here; send it as it is", encoding)
	}
	control := http.NewResponseController(w)
	_ = control.SetReadDeadline(transferDeadline(expectedBytes(r, limit))) // If the connection is gone, so says Read.
	_ = control.SetWriteDeadline(time.Time{})                              // One that had passed could not be extended by write.
	body, err := io.ReadAll(io.LimitReader(source, int64(limit)+1))
	switch {
	case len(body) > limit:
		drain(r)
		return nil, tooLong
	case errors.Is(err, errCrowded):
		drain(r)
		return nil, err
	case err != nil:
		return nil, badRequest("the body did not arrive whole (%v); send the request again", err)
	}
	return body, nil
}

// ReadJSON reads a request's body, which must have only the members of T, in any case.
func ReadJSON[T any](w http.ResponseWriter, r *http.Request) (document T, err error) {
	body, err := readBody(w, r, r.Body, maxJSONBytes, Errorf(http.StatusRequestEntityTooLarge, "the body is over %d bytes; send one command in each request", maxJSONBytes))
	if err != nil {
		return document, err
	}
	if !utf8.Valid(body) {
		return document, badRequest("the body is not UTF-8; encode it so")
	}
	return decodeJSON[T]("the body", bytes.TrimPrefix(body, []byte("\ufeff")))
}

func decodeJSON[T any](what string, data []byte) (document T, err error) {
	decoder := json.NewDecoder(bytes.NewReader(data))
	decoder.DisallowUnknownFields()
	err = decoder.Decode(&document)
	if mismatch, is := errors.AsType[*json.UnmarshalTypeError](err); is {
		err = fmt.Errorf("%s cannot be a JSON %s", cmp.Or(mismatch.Field, "it"), mismatch.Value)
	} else if errors.Is(err, io.EOF) {
		err = errors.New("it is empty")
	} else if _, end := decoder.Token(); err == nil && !errors.Is(end, io.EOF) {
		err = errors.New("more follows its first value")
	}
	if err != nil {
		return document, badRequest("%s is not the JSON that this call takes (%.200s); /openapi.json describes that", what, strings.TrimPrefix(err.Error(), "json: "))
	}
	return document, nil
}
