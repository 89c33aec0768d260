// Package slack lets Linux fire the timers of a program that imports it up to half a millisecond late, in place of 50 µs.
//
// Go's runtime polls with sleeps of 3 to 20 µs around each sync and each hand-over between goroutines. Where waking a thread
// is dear, as on a virtual machine, those cost a queue manager more than its messages do. Nothing of ours is timed that finely.
// A slack that has been set already, as by systemd's TimerSlackNSec, is kept.
package slack
