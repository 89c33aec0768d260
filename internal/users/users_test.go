package users

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/clusq/clusq/internal/check"
	"github.com/clusq/clusq/internal/private"
)

func rollOf(t *testing.T) *Roll {
	path := filepath.Join(t.TempDir(), FileName)
	hash := check.Must(NewHash("right", 1))(t)
	check.OK(t, private.Write(path, File{"fred": {hash, []string{"staff"}}, "ann": {Password: hash}, "app": {}}.Encode()))
	return check.Must(Open(path, slog.New(slog.DiscardHandler)))(t)
}

// The clock here is synctest's, so these are exact.
func TestGuessesAreSlowedAlsoInParallel(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, began := rollOf(t), time.Now()
		check.Must(r.LogIn(t.Context(), "there", "fred", "right", time.Second))(t)
		var guessing sync.WaitGroup
		for range 10 {
			guessing.Go(func() {
				if _, err := r.LogIn(t.Context(), "here", "fred", "wrong", time.Second); !errors.Is(err, ErrWrong) {
					t.Errorf("a guess gives %v", err)
				}
			})
		}
		synctest.Wait()
		check.Must(r.LogIn(t.Context(), "there", "fred", "right", time.Second))(t)
		check.Must(r.LogIn(t.Context(), "here", "ann", "right", time.Second))(t)
		check.Equal(t, "the wait of others", time.Since(began), 0)
		guessing.Wait()
		check.Equal(t, "ten guesses", time.Since(began), 10*time.Second)

		hasty, cancel := context.WithTimeout(t.Context(), time.Millisecond)
		defer cancel()
		_, err := r.LogIn(hasty, "here", "fred", "wrong", time.Second)
		check.Fails(t, err)
		check.Must(r.LogIn(t.Context(), "here", "fred", "right", time.Second))(t)
		check.Equal(t, "after hanging up", time.Since(began), 11*time.Second)
	})
}

func TestWaitingLoginsAreBounded(t *testing.T) {
	var waiting turns
	var done []func()
	for i := range maxLogins {
		done = append(done, check.Must(waiting.take(t.Context(), fmt.Sprint(i/maxLoginsPerHost), fmt.Sprint(i)))(t))
		if i%maxLoginsPerHost == maxLoginsPerHost-1 {
			_, err := waiting.take(t.Context(), fmt.Sprint(i/maxLoginsPerHost), "more")
			check.Fails(t, err, "too many")
		}
	}
	_, err := waiting.take(t.Context(), "another host", "more")
	check.Fails(t, err, "too many")
	for _, end := range done {
		end()
	}
	check.Equal(t, "what is kept", len(waiting.lines)+len(waiting.byHost)+waiting.all, 0)
}

func TestADamagedFileChangesNothing(t *testing.T) {
	r := rollOf(t)
	_, err := r.LogIn(t.Context(), "here", "app", "", 0)
	check.Fails(t, err, "wrong")
	check.OK(t, private.Write(r.path, []byte("\ufeffann::a,b\r\n\r\nfred:hunter2:\r\n")))
	problems := strings.Join(r.Problems(), "")
	check.Contains(t, problems, "line 3", "not a hash")
	check.Equal(t, "the password is shown", strings.Contains(problems, "hunter2"), false)
	check.Equal(t, "groups", r.Groups("fred"), []string{"staff"})
}

func FuzzParse(f *testing.F) {
	f.Add([]byte("fred:pbkdf2-sha256$1$AAAA$" + strings.Repeat("A", 43) + ":a,b\napp::\n"))
	f.Fuzz(func(t *testing.T, data []byte) {
		if file, err := Parse(data); err == nil {
			check.Equal(t, "read back", check.Must(Parse(file.Encode()))(t), file)
		}
	})
}
