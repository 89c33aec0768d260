package repository

import (
	"context"
	"errors"
	"slices"
	"time"

	peerv1 "github.com/clusq/clusq/proto/clusq/peer/v1"
	"github.com/clusq/clusq/repository/internal/cache"
	"github.com/clusq/clusq/repository/internal/full"
	"github.com/clusq/clusq/repository/internal/remote"
)

// copyCheckTimeout bounds each of the two rounds of CheckNotRunning, which hold up a start.
const copyCheckTimeout = 300 * time.Millisecond

// Identify asks who is at an address, and what it knows of this queue manager.
func (d *Directory) Identify(ctx context.Context, address string) (*peerv1.IdentifyResponse, error) {
	return remote.Identify(ctx, d.config.Network, address, &peerv1.IdentifyRequest{Name: d.config.Name, Qmid: d.config.QMID})
}

// CheckNotRunning fails if this queue manager answers where it last ran, or where the
// repositories say that it is. Call it before Declare, and before serving.
func (d *Directory) CheckNotRunning(ctx context.Context, seeds []string) error {
	if d.config.Offline || len(d.stored) == 0 {
		return nil
	}
	addresses := seeds
	for cluster, stored := range d.stored {
		cached, err := cache.Open(cache.Config{Cluster: cluster, QMID: d.config.QMID, Store: d.config.Store})
		if err != nil {
			return err
		}
		addresses = remote.Distinct(addresses, stored.GetAddresses(), stored.GetSeeds(), cached.Repositories())
	}
	asked := []string{d.config.Local}
	for range 2 {
		addresses = slices.DeleteFunc(remote.Distinct(addresses), func(address string) bool { return slices.Contains(asked, address) })
		asked = append(asked, addresses...)
		var err error
		if addresses, err = d.findSelf(ctx, addresses); err != nil {
			return err
		}
	}
	return nil
}

func (d *Directory) findSelf(ctx context.Context, addresses []string) (reported []string, err error) {
	ctx, cancel := context.WithTimeout(ctx, copyCheckTimeout)
	defer cancel()
	for reply := range remote.Poll(ctx, addresses, d.Identify) {
		if reply.Response.GetQmid() == d.config.QMID {
			return nil, errors.New(full.CopyProblem(d.config.Name, d.config.QMID, reply.Address))
		}
		reported = append(reported, reply.Response.GetCallerAddresses()...)
	}
	return reported, nil
}
