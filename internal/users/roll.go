package users

import (
	"context"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"io/fs"
	"log/slog"
	"maps"
	"runtime"
	"sync"
	"time"

	"github.com/clusq/clusq/internal/private"
	"github.com/clusq/clusq/internal/wake"
)

// ErrWrong does not say which of the two is wrong.
var ErrWrong = errors.New("the user or the password is wrong")

// Roll is the file as it is now. It is safe for concurrent use.
type Roll struct {
	path  string
	file  private.Follower[File]
	turns turns
	// hashing leaves half the cores to the messages, whatever the logins.
	hashing chan struct{}

	mu sync.Mutex
	// proven has a keyed digest of the last right password for each hash, so that only a first login is slow.
	proven map[Hash][]byte
	pepper string
}

// Open takes a file that does not exist for one with no users.
func Open(path string, log *slog.Logger) (*Roll, error) {
	r := &Roll{path: path, hashing: make(chan struct{}, max(1, runtime.GOMAXPROCS(0)/2)), proven: map[Hash][]byte{}, pepper: rand.Text()}
	r.file = private.Follower[File]{Paths: []string{path}, What: "users", Read: r.read, Log: log}
	return r, r.Reload()
}

// Reload reads the file again. If it is not in order, what was read before stays in use.
func (r *Roll) Reload() error { return r.file.Reload() }

// read also forgets the passwords that the file no longer has.
func (r *Roll) read() (*File, error) {
	file, err := Read(r.path)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	current := map[Hash]bool{}
	for _, user := range file {
		current[user.Password] = true
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	maps.DeleteFunc(r.proven, func(hash Hash, _ []byte) bool { return !current[hash] })
	return &file, nil
}

// Follow reads the file if it has changed.
func (r *Roll) Follow() { r.file.Fresh() }

// Problems says what is wrong with the file.
func (r *Roll) Problems() []string {
	r.Follow()
	return r.file.Problems()
}

// Groups returns those of a user, which the caller must not change.
func (r *Roll) Groups(user string) []string { return (*r.file.Last())[user].Groups }

// Has reports whether the file names a user.
func (r *Roll) Has(user string) bool {
	_, has := (*r.file.Last())[user]
	return has
}

// Login is a password that has been checked.
type Login struct {
	User string
	hash Hash
}

// Holds reports whether the user still has the password with which the login was made.
func (r *Roll) Holds(login Login) bool {
	return login.hash != Hash{} && (*r.file.Last())[login.User].Password == login.hash
}

// LogIn checks a password. After a wrong one it takes delay to say so, and that long no other is checked for the same user and host.
func (r *Roll) LogIn(ctx context.Context, host, user, password string, delay time.Duration) (Login, error) {
	done, err := r.turns.take(ctx, host, user)
	if err != nil {
		return Login{}, err
	}
	login := Login{user, (*r.file.Last())[user].Password}
	if r.matches(ctx, login.hash, password) {
		done()
		return login, nil
	}
	time.AfterFunc(delay, done) // Also if the caller hangs up, having guessed the answer from the silence.
	wake.Sleep(ctx, delay)
	return Login{}, ErrWrong
}

func (r *Roll) matches(ctx context.Context, hash Hash, password string) bool {
	keyed := hmac.New(sha256.New, []byte(r.pepper))
	keyed.Write([]byte(password))
	digest := keyed.Sum(nil)
	r.mu.Lock()
	known := hmac.Equal(r.proven[hash], digest)
	r.mu.Unlock()
	if known {
		return true
	}
	select {
	case r.hashing <- struct{}{}:
	case <-ctx.Done():
		return false
	}
	right := hash.matches(password)
	<-r.hashing
	if right {
		r.mu.Lock()
		defer r.mu.Unlock()
		r.proven[hash] = digest
	}
	return right
}
