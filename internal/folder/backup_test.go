package folder

import (
	"bytes"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/clusq/clusq/internal/check"
	"github.com/clusq/clusq/internal/store/storetest"
)

func FuzzRestore(f *testing.F) {
	var backup bytes.Buffer
	original := check.Must(open(vfs.NewMem(), "A"))(f)
	check.OK(f, original.Backup(&backup))
	check.OK(f, original.Close())
	f.Add(backup.Bytes())
	f.Add(backup.Bytes()[:backup.Len()-1])
	f.Fuzz(func(t *testing.T, data []byte) {
		options := storetest.Options(vfs.NewMem())
		_, err := Restore(bytes.NewReader(data), options)
		left, _ := options.FS.List(options.Dir)
		check.Equal(t, "the folder is empty", len(left) == 0, err != nil)
	})
}
