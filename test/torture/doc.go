// Package torture is the fault harness. Its tests put a cluster of real processes under load, let a seed
// choose faults, and then check that every promise has been kept. They run on Linux.
package torture
