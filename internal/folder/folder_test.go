package folder

import (
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/clusq/clusq/internal/check"
	"github.com/clusq/clusq/internal/store"
	"github.com/clusq/clusq/internal/store/storetest"
)

func open(disk vfs.FS, name string) (*Folder, error) {
	options := storetest.Options(disk)
	options.Dir = "/new/data"
	return Open(name, options)
}

func TestTheIdentitySurvivesPowerLoss(t *testing.T) {
	disk := vfs.NewCrashableMem()
	first := check.Must(open(disk, "A"))(t)
	second := check.Must(open(disk.CrashClone(vfs.CrashCloneCfg{}), "A"))(t)
	other := check.Must(open(vfs.NewMem(), "A"))(t)
	check.Equal(t, "identity", second.Identity, first.Identity)
	check.Equal(t, "a namesake has the same QMID", other.QMID == first.QMID, false)
	for _, f := range []*Folder{first, second, other} {
		check.OK(t, f.Close())
	}
}

func TestAFolderThatAnotherMadeAndDidNotSyncSurvivesPowerLoss(t *testing.T) {
	disk := vfs.NewCrashableMem()
	check.OK(t, disk.MkdirAll("/new/data", 0o700))
	first := check.Must(open(disk, "A"))(t)
	second := check.Must(open(disk.CrashClone(vfs.CrashCloneCfg{}), "A"))(t)
	check.Equal(t, "identity", second.Identity, first.Identity)
	check.OK(t, first.Close())
	check.OK(t, second.Close())
}

func TestAFolderThatCannotBeTrustedIsRefused(t *testing.T) {
	identity := func(text string) func(vfs.FS) error {
		return func(disk vfs.FS) error { return store.WriteFile(disk, "/new/data/clusq.json", []byte(text)) }
	}
	for want, spoil := range map[string]func(vfs.FS) error{
		"belongs to queue manager B, not A":  identity(`{"format":4,"name":"B","qmid":"B_1"}`),
		"has format 5":                       identity(`{"format":5}`),
		"has format 1":                       identity(`{"format":1,"name":"A","qmid":"A_1"}`),
		"clusq.json in the data folder":      identity(`{"form`),
		"holds a store but no clusq.json":    func(disk vfs.FS) error { return disk.Remove("/new/data/clusq.json") },
		"the store is damaged: /new/data/st": func(disk vfs.FS) error { return disk.RemoveAll("/new/data/store") },
	} {
		disk := vfs.NewMem()
		f := check.Must(open(disk, "A"))(t)
		f.Store.Update(func(tx *store.Tx) { tx.Set(store.SpaceSetting.Key("x"), nil) }).Wait()
		check.OK(t, f.Close())
		check.OK(t, spoil(disk))
		_, err := open(disk, "A")
		check.Fails(t, err, want)
	}
}
