package name

import (
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"
)

// maxUserLength is that of a certificate's common name.
const maxUserLength = 64

// CheckUser accepts the name of a user or a group.
func CheckUser(user string) error {
	if user == "" || user != strings.TrimSpace(user) || strings.ContainsAny(user, "*:") || CheckText(user, maxUserLength) != nil {
		return fmt.Errorf("%.70q is not the name of a user or group, which is 1 to %d printable characters, with no * or : and no blank at either end", user, maxUserLength)
	}
	return nil
}

// CheckText accepts text that is safe to show on one line.
func CheckText(text string, maxLength int) error {
	if !utf8.ValidString(text) || strings.ContainsFunc(text, unicode.IsControl) || utf8.RuneCountInString(text) > maxLength {
		return fmt.Errorf("give at most %d characters, and no control character", maxLength)
	}
	return nil
}
