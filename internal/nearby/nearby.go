// Package nearby lets tools find the queue managers that run on this machine by name.
package nearby

// Manager is a queue manager that runs here.
type Manager struct {
	Name string
	// Address is where a client on this machine connects.
	Address string
}
