package trouble

import (
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"github.com/clusq/clusq/internal/check"
)

func news(n *Note, problems ...string) (told []string) {
	for _, problem := range problems {
		if n.Record(problem) {
			told = append(told, problem)
		}
		time.Sleep(time.Second)
	}
	return told
}

func TestRetriesThatFailInTwoWaysAreLoggedTwice(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var n Note
		check.Equal(t, "news", news(&n, "refused", "refused", "reset", "refused"), []string{"refused", "reset"})
		for range 3600 {
			check.Equal(t, "news in two hours more", news(&n, "reset", "refused"), nil)
		}
		check.Equal(t, "the problem", n.Text(), "refused")
		time.Sleep(2 * memory)
		check.Equal(t, "news after a long while", news(&n, "refused", "reset", "refused"), []string{"reset"})
		n.Clear()
		check.Equal(t, "news after a recovery", news(&n, "refused"), []string{"refused"})
	})
}

func TestAProblemThatIsNeverWordedAlikeIsSpacedOut(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var n Note
		told := 0
		for i := range 5 * 60 {
			told += len(news(&n, fmt.Sprint("try ", i)))
		}
		check.Equal(t, "lines in five minutes", told, maxRecent+4)
		check.Equal(t, "remembered", len(n.recent), maxRecent)
	})
}
