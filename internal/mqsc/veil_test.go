package mqsc

import (
	"strings"
	"testing"

	"github.com/clusq/clusq/internal/check"
)

func TestTheEchoShowsNoSecret(t *testing.T) {
	const typed = `DEF CHL(A) password ( 'it''s)' ) USERID(me) LDAPPWD(' ')
* PASSWORD(old)
ALTER QMGR KEYRPWD +
  ('one-
two') DESCR('a) PASSWORD('x')
DEF QL(PASSWORD) MYPASSWORD(x)`
	const shown = `DEF CHL(A) password ( '**''**' ) USERID(me) LDAPPWD(' ')
* PASSWORD(***)
ALTER QMGR KEYRPWD +
  ('***-
***') DESCR('a) PASSWORD('*')
DEF QL(PASSWORD) MYPASSWORD(x)`
	var echoed []string
	script := NewScript(strings.NewReader(typed))
	script.Echo = func(line string, _ bool) { echoed = append(echoed, line) }
	check.Contains(t, check.Must(script.Next())(t).Text, "'it''s)'")
	check.Must(script.Next())(t)
	check.Must(script.Next())(t)
	check.Equal(t, "the echo", strings.Join(echoed, "\n"), shown)
}
