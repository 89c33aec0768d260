// Package diskv1 is the values in a queue manager's data folder, generated from proto/clusq/disk/v1.
package diskv1
