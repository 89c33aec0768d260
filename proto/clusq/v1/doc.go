// Package clusqv1 is the protocol between a queue manager and its clients, generated from the .proto files beside it.
// Package client speaks it for Go programs.
package clusqv1
