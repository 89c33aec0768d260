// Package socket reads and writes TCP connections without telling Go's scheduler of each call.
//
// A process that answers one small message at a time is idle between them. Each ordinary system call then wakes the
// runtime's monitor thread, which polls for a while, and that costs more than the message does. A socket never
// blocks, so its calls need no monitor.
package socket
