// Package check has the few assertions that all the tests share.
package check

import (
	"fmt"
	"os"
	"reflect"
	"strings"
	"testing"
	"time"
)

// Patience bounds every wait for a condition. It is generous, since it is no measure of speed.
const Patience = 40 * time.Second

// OK fails the test on an error.
func OK(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Must returns a function that fails the test on err, so that a call can be its argument.
func Must[T any](value T, err error) func(testing.TB) T {
	return func(t testing.TB) T {
		t.Helper()
		OK(t, err)
		return value
	}
}

func same[T any](got, want T) bool {
	if g, w := reflect.ValueOf(got), reflect.ValueOf(want); g.Kind() == reflect.Slice && g.Len() == 0 && w.Len() == 0 {
		return true
	}
	return reflect.DeepEqual(got, want)
}

func brief[T any](value T) string { return fmt.Sprintf("%.600s", fmt.Sprint(value)) }

// Equal takes an empty slice as equal to a nil one.
func Equal[T any](t testing.TB, what string, got, want T) {
	t.Helper()
	if !same(got, want) {
		t.Fatalf("%s:\n got %s\nwant %s", what, brief(got), brief(want))
	}
}

// Contains requires each of the parts in text.
func Contains(t testing.TB, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Fatalf("want %q in:\n%s", part, text)
		}
	}
}

// Fails requires an error whose text has each of the parts.
func Fails(t testing.TB, err error, parts ...string) {
	t.Helper()
	if err == nil {
		t.Fatalf("no error; want one with %q", parts)
	}
	Contains(t, err.Error(), parts...)
}

func poll(condition func() bool) {
	deadline := time.Now().Add(Patience)
	for pause := time.Millisecond; !condition() && time.Now().Before(deadline); pause = min(2*pause, 50*time.Millisecond) {
		time.Sleep(pause)
	}
}

// Eventually waits for read to return want.
func Eventually[T any](t testing.TB, what string, read func() T, want T) {
	t.Helper()
	var got T
	poll(func() bool {
		got = read()
		return same(got, want)
	})
	Equal(t, what, got, want)
}

// EventuallyContains waits for read to return a text with each of the parts.
func EventuallyContains(t testing.TB, read func() string, parts ...string) {
	t.Helper()
	var got string
	poll(func() bool {
		got = read()
		for _, part := range parts {
			if !strings.Contains(got, part) {
				return false
			}
		}
		return true
	})
	Contains(t, got, parts...)
}

// Numbered returns count distinct bodies that sort in their order.
func Numbered(prefix string, count int) []string {
	bodies := make([]string, count)
	for i := range bodies {
		bodies[i] = fmt.Sprintf("%s%07d", prefix, i)
	}
	return bodies
}

// Golden requires a file to hold got. With CLUSQ_TEST_UPDATE=1 it writes the file instead.
func Golden(t testing.TB, path, got string) {
	t.Helper()
	if os.Getenv("CLUSQ_TEST_UPDATE") != "" {
		OK(t, os.WriteFile(path, []byte(got), 0o644))
	}
	gotLines := strings.Split(got+"\x00", "\n")
	wantLines := strings.Split(string(Must(os.ReadFile(path))(t))+"\x00", "\n")
	for i := range min(len(gotLines), len(wantLines)) {
		Equal(t, fmt.Sprintf("%s:%d (CLUSQ_TEST_UPDATE=1 rewrites the file)", path, i+1), gotLines[i], wantLines[i])
	}
}
