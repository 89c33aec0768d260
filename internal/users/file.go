// Package users is the file of users, their groups and the hashes of their passwords, and the checking of logins against it.
package users

import (
	"crypto/pbkdf2"
	"crypto/rand"
	"crypto/sha256"
	"crypto/subtle"
	"encoding/base64"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/clusq/clusq/internal/name"
	"github.com/clusq/clusq/internal/private"
)

// A line of the file is NAME:HASH:GROUP,GROUP. HASH is empty for a user who has only a
// certificate, and otherwise pbkdf2-sha256$ROUNDS$SALT$KEY, the last two in base 64.
const (
	// FileName is the file's in a folder of certificates.
	FileName = "users"
	scheme   = "pbkdf2-sha256"
	// Rounds is OWASP's figure for this hash.
	Rounds           = 600_000
	maxRounds        = 10_000_000
	saltBytes        = 16
	maxPasswordBytes = 1024
)

// Hash is a password as the file has it. The zero value is none, and matches nothing.
type Hash struct {
	rounds    int
	salt, key string
}

// NewHash takes time in proportion to rounds.
func NewHash(password string, rounds int) (Hash, error) {
	if password == "" || len(password) > maxPasswordBytes {
		return Hash{}, fmt.Errorf("a password has 1 to %d bytes", maxPasswordBytes)
	}
	salt := make([]byte, saltBytes)
	_, _ = rand.Read(salt) // It never fails.
	key, err := pbkdf2.Key(sha256.New, password, salt, rounds, sha256.Size)
	return Hash{rounds, string(salt), string(key)}, err
}

// matches takes as long for no hash as for one, so that the time does not tell who is a user.
func (h Hash) matches(password string) bool {
	if h == (Hash{}) {
		h = Hash{rounds: Rounds, salt: strings.Repeat(" ", saltBytes)}
	}
	key, err := pbkdf2.Key(sha256.New, password, []byte(h.salt), h.rounds, sha256.Size)
	return err == nil && subtle.ConstantTimeCompare(key, []byte(h.key)) == 1
}

func (h Hash) encode() string {
	if h == (Hash{}) {
		return ""
	}
	return fmt.Sprintf("%s$%d$%s$%s", scheme, h.rounds, base64.RawStdEncoding.EncodeToString([]byte(h.salt)), base64.RawStdEncoding.EncodeToString([]byte(h.key)))
}

func parseHash(text string) (Hash, error) {
	if text == "" {
		return Hash{}, nil
	}
	if parts := strings.Split(text, "$"); len(parts) == 4 && parts[0] == scheme {
		rounds, err := strconv.Atoi(parts[1])
		salt, errSalt := base64.RawStdEncoding.DecodeString(parts[2])
		key, errKey := base64.RawStdEncoding.DecodeString(parts[3])
		if errors.Join(err, errSalt, errKey) == nil && rounds > 0 && rounds <= maxRounds && len(key) == sha256.Size {
			return Hash{rounds, string(salt), string(key)}, nil
		}
	}
	return Hash{}, errors.New("the second field is not a hash; set the password with clusq user add")
}

// User is one line of the file.
type User struct {
	Password Hash
	Groups   []string
}

// File is the users by name.
type File map[string]User

// CheckGroup accepts a name that a line of the file can hold.
func CheckGroup(group string) error {
	if strings.Contains(group, ",") {
		return fmt.Errorf("the group %.70q has a comma; give each group by itself", group)
	}
	return name.CheckUser(group)
}

// Parse quotes nothing of a line in its errors, since that may be a password.
func Parse(data []byte) (File, error) {
	file := File{}
	for i, line := range strings.Split(strings.TrimPrefix(string(data), "\ufeff"), "\n") {
		if line = strings.TrimSpace(line); line == "" {
			continue
		}
		if err := file.take(line); err != nil {
			return nil, fmt.Errorf("line %d: %w", i+1, err)
		}
	}
	return file, nil
}

func (f File) take(line string) (err error) {
	fields := strings.Split(line, ":")
	if len(fields) != 3 || name.CheckUser(fields[0]) != nil {
		return errors.New("it is not NAME:HASH:GROUPS in UTF-8; keep the file with clusq user")
	}
	if _, repeated := f[fields[0]]; repeated {
		return errors.New("an earlier line has the same user; keep one")
	}
	var user User
	if fields[2] != "" {
		user.Groups = strings.Split(fields[2], ",")
	}
	if slices.ContainsFunc(user.Groups, func(group string) bool { return CheckGroup(group) != nil }) {
		return errors.New("the third field is not names of groups, with only commas between them")
	}
	user.Password, err = parseHash(fields[1])
	f[fields[0]] = user
	return err
}

// Read fails with fs.ErrNotExist if there is no file.
func Read(path string) (File, error) {
	data, err := private.Read(path)
	if err != nil {
		return nil, err
	}
	file, err := Parse(data)
	if err != nil {
		return nil, fmt.Errorf("%s, %w", path, err)
	}
	return file, nil
}

// Encode is what Parse reads.
func (f File) Encode() (data []byte) {
	for _, userName := range slices.Sorted(maps.Keys(f)) {
		data = fmt.Appendf(data, "%s:%s:%s\n", userName, f[userName].Password.encode(), strings.Join(f[userName].Groups, ","))
	}
	return data
}
