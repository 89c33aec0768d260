//go:build !linux

package child

import "syscall"

// DiesWithParent does nothing: only Linux can end a child when its parent is killed.
func DiesWithParent() *syscall.SysProcAttr { return nil }
