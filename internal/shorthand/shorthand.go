// Package shorthand turns --cluster, --repository and --join into the objects that an
// administrator would define. It acts only on flags that have changed since the last
// start, so that what was done with MQSC meanwhile stays.
package shorthand

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"hash/crc32"
	"log/slog"
	"slices"
	"sync"

	"google.golang.org/protobuf/proto"

	"github.com/clusq/clusq/internal/catalog"
	"github.com/clusq/clusq/internal/conname"
	"github.com/clusq/clusq/internal/diskv1"
	"github.com/clusq/clusq/internal/membership"
	"github.com/clusq/clusq/internal/name"
	"github.com/clusq/clusq/internal/object"
	"github.com/clusq/clusq/internal/store"
	"github.com/clusq/clusq/internal/trouble"
	peerv1 "github.com/clusq/clusq/proto/clusq/peer/v1"
)

// Config is the flags, and what they act on.
type Config struct {
	Cluster    string
	Repository bool
	Advertise  string
	Join       []string

	QMID       string
	Store      *store.Store
	Catalog    *catalog.Catalog
	Membership *membership.Membership
	Identify   func(ctx context.Context, address string) (*peerv1.IdentifyResponse, error)
	Log        *slog.Logger
}

// Shorthand is one start's flags.
type Shorthand struct {
	config  Config
	applied *diskv1.Shorthand
	problem trouble.Note
	// named is closed once the cluster's name is known, or is not needed.
	named  chan struct{}
	stop   context.CancelFunc
	worker sync.WaitGroup
}

var settingKey = store.SpaceSetting.Key("shorthand")

// receiverName is TO.<manager>. A long name is cut, and ends in a hash of the whole.
func receiverName(manager string) string {
	const hashLength = 6
	full := "TO." + manager
	if len(full) <= name.MaxChannelLength {
		return full
	}
	return fmt.Sprintf("%s.%06X", full[:name.MaxChannelLength-hashLength-1], crc32.ChecksumIEEE([]byte(manager))>>8)
}

// Apply does all that needs no answer from a repository.
func Apply(config Config) (*Shorthand, error) {
	s := &Shorthand{config: config, applied: &diskv1.Shorthand{}, named: make(chan struct{}), stop: func() {}}
	if err := proto.Unmarshal(config.Store.Get(settingKey), s.applied); err != nil {
		return nil, fmt.Errorf("%w: the flags of the last start: %w", store.ErrDamaged, err)
	}
	cluster := cmp.Or(config.Cluster, s.applied.GetCluster())
	if cluster == "" && len(config.Join) == 0 && config.Repository {
		return nil, errors.New("--repository needs a cluster; add --cluster NAME to found one, or --join HOST:PORT")
	}
	if cluster != "" || len(config.Join) == 0 {
		close(s.named)
	}
	if cluster == "" {
		return s, nil
	}
	return s, s.enter(cluster)
}

func (s *Shorthand) enter(cluster string) error {
	config := &s.config
	config.Membership.SetJoin(cluster, config.Join)
	manager := config.Catalog.Manager()
	receiver := receiverName(manager.Name)
	moved := cluster != s.applied.GetCluster()
	var values []object.Value
	if moved {
		s.applied.Join = nil
	}
	// One that MQSC has made a member needs no second CLUSRCVR.
	enrol := moved && (config.Catalog.Get(object.Channels, receiver) != nil || !s.receives(cluster))
	if enrol || config.Advertise != s.applied.GetAdvertise() && config.Catalog.Get(object.Channels, receiver) != nil {
		values = append(values, object.Text(object.ConnectionName, conname.Format(config.Advertise)))
	}
	if enrol {
		values = append(values, s.naming(object.Cluster, object.ClusterList, config.Catalog.Get(object.Channels, receiver), cluster)...)
	}
	if err := s.set(object.ClusterReceiver, receiver, values...); err != nil {
		return err
	}
	if config.Repository && (moved || !s.applied.GetRepository()) {
		if err := s.set(object.Manager, manager.Name, s.naming(object.Repository, object.RepositoryList, manager, cluster)...); err != nil {
			return err
		}
	}
	s.applied.Cluster, s.applied.Advertise, s.applied.Repository = cluster, config.Advertise, config.Repository
	s.save()
	s.warnIfOverruled(cluster, receiver)
	return nil
}

func (s *Shorthand) receives(cluster string) bool {
	return slices.ContainsFunc(s.config.Membership.Channels(object.ClusterReceiver), func(d *object.Definition) bool {
		return slices.Contains(s.config.Membership.ClustersOf(d), cluster)
	})
}

// naming returns the values that put d in a cluster, unless its namelist already does.
func (s *Shorthand) naming(single, list object.Keyword, d *object.Definition, cluster string) []object.Value {
	if slices.Contains(s.config.Membership.ClustersOf(d), cluster) {
		return nil
	}
	return []object.Value{object.Text(single, cluster), object.Text(list, "")}
}

func (s *Shorthand) warnIfOverruled(cluster, receiver string) {
	config := &s.config
	if config.Repository && !slices.Contains(config.Membership.ClustersOf(config.Catalog.Manager()), cluster) {
		config.Log.Warn(fmt.Sprintf("--repository has no effect, because the role was given up since it was first given; drop the flag, or run ALTER QMGR REPOS(%s)", name.Quote(cluster)))
	}
	if !s.receives(cluster) && (config.Cluster != "" || len(config.Join) > 0) {
		config.Log.Warn(fmt.Sprintf("--join and --cluster have no effect, because this queue manager has left the cluster since they were first given; drop them, or run DEFINE CHANNEL(%s) CHLTYPE(CLUSRCVR) CLUSTER(%s) REPLACE",
			name.Quote(receiver), name.Quote(cluster)))
	}
}

// set alters an object, or defines it.
func (s *Shorthand) set(t *object.Type, objectName string, values ...object.Value) error {
	if len(values) == 0 {
		return nil
	}
	return s.config.Catalog.Edit(t.Family, objectName, func(before *object.Definition) (catalog.Change, error) {
		if before != nil && before.Type != t {
			return catalog.Change{}, fmt.Errorf("--join and --cluster need a %s named %s, but that is a %s; delete it, or drop those flags", t.Keyword, objectName, before.Type.Keyword)
		}
		return catalog.Change{After: cmp.Or(before, s.config.Catalog.Template(t)).With(objectName, values...)}, nil
	})
}

func (s *Shorthand) save() {
	s.config.Store.Update(func(tx *store.Tx) {
		tx.SetMessage(settingKey, s.applied)
		tx.Sync()
	}).Wait()
}
