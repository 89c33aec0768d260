package repository

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/clusq/clusq/repository/internal/group"
)

// Verify reads the raft files in a Config.Dir that is not in use. Each error names a file that is damaged or cannot be read.
func Verify(dir string) (damage []error) {
	entries, err := os.ReadDir(dir)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return []error{err}
	}
	for _, entry := range entries {
		if !entry.IsDir() || strings.HasSuffix(entry.Name(), group.AsideSuffix) {
			continue
		}
		if err := group.Verify(filepath.Join(dir, entry.Name())); err != nil {
			damage = append(damage, err)
		}
	}
	return damage
}
