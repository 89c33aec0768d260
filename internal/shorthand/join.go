package shorthand

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/clusq/clusq/internal/catalog"
	"github.com/clusq/clusq/internal/conname"
	"github.com/clusq/clusq/internal/object"
	"github.com/clusq/clusq/internal/reason"
	"github.com/clusq/clusq/internal/trouble"
	"github.com/clusq/clusq/internal/wake"
	peerv1 "github.com/clusq/clusq/proto/clusq/peer/v1"
	"github.com/clusq/clusq/transport"
)

const (
	// firstTry is how long the start waits for a repository's answer.
	firstTry = 400 * time.Millisecond
	// namingPatience is how long an open waits for the join, as it would for a repository.
	namingPatience = 5 * time.Second
)

// Join asks at the --join addresses for the names of the cluster and the channel, until one answers.
func (s *Shorthand) Join() {
	if len(s.config.Join) == 0 || slices.Equal(s.config.Join, s.applied.GetJoin()) {
		return
	}
	ctx, stop := context.WithCancel(context.Background())
	s.stop = stop
	tried := wake.NewBell()
	s.worker.Go(func() {
		defer tried.Ring()
		var backoff wake.Backoff
		for !s.try(ctx) {
			tried.Ring()
			if !wake.Sleep(ctx, backoff.Next(time.Second)) {
				return
			}
		}
		s.problem.Clear()
	})
	tried.Wait(ctx, firstTry)
}

// Forgo is Join for a queue manager that dials nobody.
func (s *Shorthand) Forgo() {
	if s.pending() {
		s.problem.Set(s.config.Log, "--join has no effect under --no-channels, which dials nobody")
		close(s.named)
	}
}

// Close stops asking.
func (s *Shorthand) Close() {
	s.stop()
	s.worker.Wait()
}

func (s *Shorthand) pending() bool {
	select {
	case <-s.named:
		return false
	default:
		return true
	}
}

// Problems says what the join waits for, until the cluster's own status can.
func (s *Shorthand) Problems() []string { return trouble.Texts(&s.problem) }

// AwaitCluster fails if the queue manager is to join a cluster whose name it has yet to learn.
func (s *Shorthand) AwaitCluster(ctx context.Context) error {
	if s.pending() {
		wake.Until(ctx, s.named, namingPatience)
	}
	if s.pending() {
		return reason.Errorf(reason.ClusterResolution, "%s", strings.Join(append([]string{"the cluster cannot be asked yet"}, s.Problems()...), ": "))
	}
	return nil
}

var errItself = errors.New("that is this queue manager itself; name another, or found a cluster with --cluster NAME --repository")

func (s *Shorthand) try(ctx context.Context) (done bool) {
	answers, errs := s.askAll(ctx)
	var failures []string
	itself, mistaken := 0, false
	for i, address := range s.config.Join {
		err := errs[i]
		if err == nil {
			if err = s.adopt(answers[i]); err == nil {
				return true
			}
		}
		if errors.Is(err, errItself) {
			itself++
		} else if errs[i] == nil && !slices.ContainsFunc(answers[i].GetRoles(), func(role *peerv1.Role) bool { return role.GetCluster() == s.applied.GetCluster() }) {
			mistaken = true
		}
		failures = append(failures, address+": "+transport.Explain(err))
	}
	// A full repository feeds its own cache, so its cluster's status would not show the mistake.
	if (s.pending() || mistaken && s.config.Repository) && ctx.Err() == nil {
		s.problem.Set(s.config.Log, fmt.Sprintf("%s waits for a full repository to join, and keeps trying: %s", s.config.Catalog.Manager().Name, strings.Join(failures, ", ")))
	}
	if !s.pending() && !mistaken {
		s.problem.Clear()
	}
	return itself == len(s.config.Join) && !s.pending()
}

// askAll gives up on the others once a full repository has answered.
func (s *Shorthand) askAll(ctx context.Context) ([]*peerv1.IdentifyResponse, []error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	answers, errs := make([]*peerv1.IdentifyResponse, len(s.config.Join)), make([]error, len(s.config.Join))
	var calls sync.WaitGroup
	for i, address := range s.config.Join {
		calls.Go(func() {
			answers[i], errs[i] = s.config.Identify(ctx, address)
			if errs[i] == nil {
				if _, err := s.roleOf(answers[i]); err == nil {
					cancel()
				}
			}
		})
	}
	calls.Wait()
	return answers, errs
}

func (s *Shorthand) roleOf(identity *peerv1.IdentifyResponse) (*peerv1.Role, error) {
	if identity.GetQmid() == s.config.QMID {
		return nil, errItself
	}
	var (
		held         []*peerv1.Role
		names, known []string
	)
	for _, role := range identity.GetRoles() {
		known = append(known, role.GetRepositories()...)
		if role.GetFullRepository() && (s.pending() || role.GetCluster() == s.applied.GetCluster()) {
			held, names = append(held, role), append(names, role.GetCluster())
		}
	}
	switch {
	case len(held) == 1:
		return held[0], nil
	case len(held) > 1:
		for _, role := range held {
			if s.receives(role.GetCluster()) {
				return role, nil
			}
		}
		return nil, fmt.Errorf("%s holds the clusters %s; choose one with --cluster", identity.GetName(), strings.Join(names, ", "))
	case !s.pending():
		return nil, fmt.Errorf("%s is not a full repository of cluster %s; check --cluster and --join", identity.GetName(), s.applied.GetCluster())
	case len(known) > 0:
		return nil, fmt.Errorf("%s is not a full repository; name one in --join (it uses %s)", identity.GetName(), strings.Join(known, ", "))
	}
	return nil, fmt.Errorf("%s is not a full repository; name one in --join, or start that one with --repository", identity.GetName())
}

// adopt joins the cluster of a repository that has answered, and defines the CLUSSDR to it.
func (s *Shorthand) adopt(identity *peerv1.IdentifyResponse) error {
	role, err := s.roleOf(identity)
	if err != nil {
		return err
	}
	if s.pending() {
		if err := s.enter(role.GetCluster()); err != nil {
			return err
		}
		s.problem.Clear()
		close(s.named)
	}
	if len(role.GetChannels()) == 0 {
		return fmt.Errorf("%s has no CLUSRCVR channel yet", identity.GetName())
	}
	sender, previous := role.GetChannels()[0], s.applied.GetSenderChannel()
	if slices.Contains(role.GetChannels(), previous) {
		sender = previous
	}
	values := s.naming(object.Cluster, object.ClusterList, s.config.Catalog.Get(object.Channels, sender), role.GetCluster())
	if err := s.set(object.ClusterSender, sender, append(values, object.Text(object.ConnectionName, conname.Format(s.config.Join...)))...); err != nil {
		return err
	}
	if previous != "" && previous != sender {
		if err := s.config.Catalog.Edit(object.Channels, previous, func(*object.Definition) (catalog.Change, error) { return catalog.Change{}, nil }); err != nil {
			return err
		}
	}
	s.applied.Join, s.applied.SenderChannel = s.config.Join, sender
	s.save()
	return nil
}
