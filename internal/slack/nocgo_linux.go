//go:build !cgo

package slack

import "syscall"

const usualNanos, wideNanos = 50_000, 500_000

func init() {
	if now, _, _ := syscall.RawSyscall(syscall.SYS_PRCTL, syscall.PR_GET_TIMERSLACK, 0, 0); now == usualNanos {
		_, _, _ = syscall.AllThreadsSyscall(syscall.SYS_PRCTL, syscall.PR_SET_TIMERSLACK, wideNanos, 0) // Without it the program is only slower.
	}
}
