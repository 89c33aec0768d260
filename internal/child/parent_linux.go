package child

import "syscall"

// DiesWithParent has a child killed when its parent is.
func DiesWithParent() *syscall.SysProcAttr { return &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL} }
