// Package peerv1 is the protocols between queue managers, generated from the .proto files beside it.
package peerv1
