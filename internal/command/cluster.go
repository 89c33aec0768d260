package command

import (
	"context"

	"github.com/clusq/clusq/internal/name"
	"github.com/clusq/clusq/internal/object"
	"github.com/clusq/clusq/internal/reason"
	"github.com/clusq/clusq/repository"
)

func parsePingManager(a *arguments) (command, error) {
	a.noName()
	return command{settled: true, run: func(_ context.Context, p *Processor, out *output) error {
		out.say("AMQ8415I", "Queue manager %s answers the ping.", p.Catalog.Manager().Name)
		return nil
	}}, nil
}

// clusters takes CLUSTER or CLUSNL. The function that it returns fails unless the queue manager is in them all.
func (a *arguments) clusters() func(*Processor) ([]string, error) {
	a.noName()
	cluster, list := a.text("CLUSTER"), a.text("CLUSNL")
	if (cluster == "") == (list == "") && len(a.rest) == 0 {
		a.fail(a.subject, "%s needs either CLUSTER(name) or CLUSNL(namelist)", a.title)
	}
	return func(p *Processor) ([]string, error) {
		clusters := []string{cluster}
		if list != "" {
			namelist := p.Catalog.Get(object.Namelists, list)
			if namelist == nil {
				return nil, p.notFound(object.Namelists, list)
			}
			if clusters = namelist.List(object.Names); len(clusters) == 0 {
				return nil, reason.Errorf(reason.CommandFailed, "namelist %s names no cluster", list)
			}
		}
		for _, cluster := range clusters {
			if err := p.Directory.CheckMember(cluster); err != nil {
				return nil, err
			}
		}
		return clusters, nil
	}
}

func parseSuspend(a *arguments) (command, error) {
	force := a.word("MODE", "QUIESCE", "FORCE") == "FORCE"
	named := a.clusters()
	return command{run: func(_ context.Context, p *Processor, out *output) error {
		clusters, err := named(p)
		if err == nil {
			p.Membership.Suspend(force, clusters...)
			out.say("AMQ8557I", "SUSPEND QMGR accepted.")
		}
		return err
	}}, nil
}

func parseResume(a *arguments) (command, error) {
	named := a.clusters()
	return command{run: func(_ context.Context, p *Processor, out *output) error {
		clusters, err := named(p)
		if err == nil {
			p.Membership.Resume(clusters...)
			out.say("AMQ8556I", "RESUME QMGR accepted.")
		}
		return err
	}}, nil
}

func parseRefreshCluster(a *arguments) (command, error) {
	pattern, options := a.pattern(), repository.RefreshOptions{Repositories: a.word("REPOS", "YES", "NO") == "YES"}
	return command{settled: true, run: func(ctx context.Context, p *Processor, out *output) error {
		var done output
		for _, cluster := range p.matchingClusters(pattern) {
			notices, err := p.Directory.Refresh(ctx, cluster, options)
			if err != nil {
				return err
			}
			done.clusterNotices(notices)
		}
		out.say("AMQ8558I", "REFRESH CLUSTER accepted.")
		out.replies = append(out.replies, done.replies...)
		return nil
	}}, nil
}

// matchingClusters returns the pattern itself if it matches none, so that the error can name it.
func (p *Processor) matchingClusters(pattern name.Pattern) (matching []string) {
	for _, cluster := range p.Directory.Clusters() {
		if pattern.Matches(cluster) {
			matching = append(matching, cluster)
		}
	}
	if len(matching) == 0 {
		return []string{string(pattern)}
	}
	return matching
}

func parseResetCluster(a *arguments) (command, error) {
	cluster, action := a.plainName(), a.word("ACTION", "FORCEREMOVE", "READMIT", "RECOVER")
	var (
		member  repository.MemberRef
		notices []string
	)
	if action != "RECOVER" {
		member.Name, member.QMID = a.text("QMNAME"), a.text("QMID")
	}
	if action == "FORCEREMOVE" && a.word("QUEUES", "YES", "NO") != "YES" {
		notices = []string{"its queues are removed too, as with QUEUES(YES), since no message could reach them"}
	}
	switch {
	case action == "":
		a.fail(a.subject, "RESET CLUSTER needs ACTION(FORCEREMOVE), ACTION(READMIT) or ACTION(RECOVER)")
	case action != "RECOVER" && (member.Name == "") == (member.QMID == ""):
		a.fail(a.subject, "ACTION(%s) needs either QMNAME(name) or QMID('id')", action)
	}
	return command{notices: notices, run: func(ctx context.Context, p *Processor, out *output) (err error) {
		switch action {
		case "FORCEREMOVE":
			err = p.Directory.Remove(ctx, cluster, member)
		case "READMIT":
			err = p.Directory.Readmit(ctx, cluster, member)
		default:
			err = p.Directory.Recover(ctx, cluster)
		}
		if err == nil {
			out.say("AMQ8559I", "RESET CLUSTER accepted.")
		}
		if err == nil && action == "FORCEREMOVE" && p.Guard.Secure() {
			out.notice("with its certificate it can still join again from an empty folder; clusq cert revoke prevents that")
		}
		return err
	}}, nil
}
