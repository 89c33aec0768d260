package gossip

import (
	"bytes"
	"log/slog"
	"slices"
	"time"

	"github.com/hashicorp/memberlist"
)

// keyGrace is how long packets under an earlier key are still read, since members learn of a new one at different moments.
const keyGrace = 5 * time.Second

// keyring follows a cluster's key. Its ring is nil while there is none.
type keyring struct {
	ring    *memberlist.Keyring
	changed time.Time
}

func (k *keyring) use(key []byte, now time.Time, log *slog.Logger) (err error) {
	switch {
	case key == nil:
	case k.ring == nil:
		k.ring, err = memberlist.NewKeyring(nil, key)
	case !bytes.Equal(key, k.ring.GetPrimaryKey()):
		if err = k.ring.AddKey(key); err == nil {
			k.changed, err = now, k.ring.UseKey(key)
			log.Info("gossip has a new key")
		}
	case now.Sub(k.changed) > keyGrace:
		// From the end, or memberlist would shift the others in place, under its readers.
		for _, old := range slices.Backward(slices.Clone(k.ring.GetKeys()[1:])) {
			err = k.ring.RemoveKey(old)
		}
	}
	return err
}
