//go:build linux

// Package rig lets the fault harness reach into its own build of clusq: the disk, the clock and the flaws.
// The real build does not link it.
package rig

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"net"
	"net/rpc"
	"os"
	"runtime"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/clusq/clusq/internal/fault/disk"
	"github.com/clusq/clusq/internal/fault/tamper"
)

// PowerCutStatus is the exit status of a process whose power has been cut.
const PowerCutStatus = 99

// ClockVariable gives Order.Clock in the environment, so that it holds from the start.
const ClockVariable = "RIG_CLOCK"

// Rig has the calls that the harness makes, in the form that net/rpc asks for.
type Rig struct{ disk *disk.Disk }

var attached Rig

// Attach takes orders for the queue manager with the given data folder, and returns its disk.
func Attach(data string) vfs.FS {
	offset, err := time.ParseDuration(cmp.Or(os.Getenv(ClockVariable), "0"))
	must(err)
	tamper.SetClock(offset)
	attached.disk, err = disk.New(data + ".attic")
	must(err)
	must(rpc.Register(&attached))
	listener, err := net.Listen("unix", socket(os.Getpid()))
	must(err)
	go rpc.Accept(listener)
	return attached.disk
}

// Disk is the one that Attach has made.
func Disk() *disk.Disk { return attached.disk }

// WriteAt is how bbolt writes.
func WriteAt(file *os.File, data []byte, at int64) (int, error) {
	return attached.disk.WriteAt(file, data, at)
}

// Sync is how bbolt syncs.
func Sync(file *os.File) error {
	if tamper.Has(tamper.NoRaftSync) {
		return nil
	}
	return attached.disk.Sync(file)
}

func socket(pid int) string { return fmt.Sprint("@clusq-rig-", pid) }

func must(err error) {
	if err != nil {
		panic(err)
	}
}

// Exit stands in for os.Exit after a failed write. Linux forgets the pages that it could not write, so this cuts the power.
func Exit(status int) {
	dropped, err := attached.disk.CutPower(rand.New(rand.NewPCG(rand.Uint64(), 0)))
	must(err)
	fmt.Fprintf(os.Stderr, "the power is cut, and %d bytes are dropped\n", dropped)
	os.Exit(status)
}

// Order is the state to put a process in. The zero value is no fault.
type Order struct {
	Disk     disk.Ailment
	Clock    time.Duration
	Flaw     tamper.Flaw
	CutPower bool
	// Trap, if set, puts off the cut or the ailment until its moment.
	Trap *disk.Trap
}

// Obey carries out an order, and counts the goroutines.
func (r *Rig) Obey(order Order, goroutines *int) error {
	strike := func() {
		if order.CutPower {
			Exit(PowerCutStatus)
		}
		r.disk.Afflict(order.Disk)
	}
	if order.Trap != nil {
		r.disk.SetTrap(*order.Trap, strike)
	} else {
		r.disk.SetTrap(disk.Trap{}, nil)
		strike()
	}
	tamper.SetClock(order.Clock)
	tamper.SetFlaw(order.Flaw)
	*goroutines = runtime.NumGoroutine()
	return nil
}

// Give calls Obey in another process.
func Give(pid int, order Order) (goroutines int, err error) {
	client, err := rpc.Dial("unix", socket(pid))
	if err != nil {
		return 0, err
	}
	defer func() { _ = client.Close() }()
	err = client.Call("Rig.Obey", order, &goroutines)
	return goroutines, err
}
