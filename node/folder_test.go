package node

import (
	"bytes"
	"context"
	"errors"
	"io"
	"os"
	"testing"

	"github.com/clusq/clusq/internal/check"
)

// stalled gives nothing until the test ends, and cancels whoever asks.
type stalled struct {
	t      *testing.T
	cancel context.CancelFunc
}

func (s stalled) Read([]byte) (int, error) {
	s.cancel()
	<-s.t.Context().Done()
	return 0, io.EOF
}

func TestACancelledRestoreLeavesTheFolderEmpty(t *testing.T) {
	s, _, _ := twoHosts(t, "")
	var backup bytes.Buffer
	check.OK(t, s.conn.Backup(t.Context(), &backup))
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	data, half := t.TempDir(), bytes.NewReader(backup.Bytes()[:backup.Len()/2])

	_, err := Restore(ctx, io.MultiReader(half, stalled{t, cancel}), data)
	check.Equal(t, "it is cancelled", errors.Is(err, context.Canceled), true)
	check.Equal(t, "files left", len(check.Must(os.ReadDir(data))(t)), 0)
	check.Equal(t, "restored", check.Must(Restore(t.Context(), &backup, data))(t), s.name())
}
