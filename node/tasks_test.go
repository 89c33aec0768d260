package node

import (
	"math/rand/v2"
	"testing"

	"github.com/clusq/clusq/client"
	"github.com/clusq/clusq/internal/check"
)

// The everyday changes to a cluster, as IBM's cluster manual has administrators make them.

const inventory = "CLUSTER(INVENTORY)"

func twoRepositories(l *lab) (london, newyork *member) {
	london, newyork = l.start("LONDON"), l.start("NEWYORK")
	london.run("ALTER QMGR REPOS(INVENTORY)", london.receiver(inventory), newyork.sender(inventory))
	newyork.run("ALTER QMGR REPOS(INVENTORY)", newyork.receiver(inventory), london.sender(inventory), "DEFINE QLOCAL(INVENTQ) "+inventory)
	london.awaitVoters("LONDON", "NEWYORK")
	newyork.awaitVoters("LONDON", "NEWYORK")
	london.awaitHosts("INVENTQ", "NEWYORK")
	return london, newyork
}

func (l *lab) add(name string, repository *member, clusters string) *member {
	m := l.start(name)
	m.run(m.receiver(clusters), repository.sender(clusters))
	return m
}

func fourMembers(l *lab) (london, newyork, paris, toronto *member) {
	london, newyork = twoRepositories(l)
	paris, toronto = l.add("PARIS", london, inventory), l.add("TORONTO", newyork, inventory)
	toronto.run("DEFINE QLOCAL(INVENTQ) " + inventory)
	return london, newyork, paris, toronto
}

func TestTask1SetsUpAClusterWithTwoRepositories(t *testing.T) {
	london, newyork := twoRepositories(newLab(t))
	newyork.await("CLUSQMGR(*)", "CLUSQMGR CLUSTER CHANNEL QMTYPE DEFTYPE", "LONDON/INVENTORY/TO.LONDON/REPOS/CLUSSDRB", "NEWYORK/INVENTORY/TO.NEWYORK/REPOS/CLUSRCVR")
	newyork.await("CHSTATUS(*)", "CHANNEL CHLTYPE STATUS RQMNAME", "TO.LONDON/CLUSSDR/RUNNING/LONDON", "TO.NEWYORK/CLUSRCVR/RUNNING/LONDON")
	london.put("INVENTQ", "stock check")
	newyork.expect("INVENTQ", "stock check")
	london.awaitNoProblem()
}

func TestTheSetUpWorksInAnyOrder(t *testing.T) {
	for seed := range uint64(4) {
		t.Run("", func(t *testing.T) {
			l := newLab(t)
			london, newyork, paris := l.start("LONDON"), l.start("NEWYORK"), l.start("PARIS")
			steps := []struct {
				at      *member
				command string
			}{
				{london, "ALTER QMGR REPOS(INVENTORY)"}, {london, london.receiver(inventory)}, {london, newyork.sender(inventory)},
				{newyork, "ALTER QMGR REPOS(INVENTORY)"}, {newyork, newyork.receiver(inventory)}, {newyork, london.sender(inventory)},
				{paris, paris.receiver(inventory)}, {paris, london.sender(inventory)}, {newyork, "DEFINE QLOCAL(INVENTQ) " + inventory},
			}
			for _, i := range rand.New(rand.NewPCG(seed, 0)).Perm(len(steps)) {
				t.Log(steps[i].at.name(), steps[i].command)
				steps[i].at.run(steps[i].command)
			}
			for _, m := range []*member{london, newyork, paris} {
				m.awaitVoters("LONDON", "NEWYORK")
				m.awaitNoProblem()
			}
			london.awaitMembers("LONDON", "NEWYORK", "PARIS")
			paris.awaitPut("INVENTQ", "stock check")
			newyork.expect("INVENTQ", "stock check")
		})
	}
}

func TestTask2AddsAMemberThatGetsReplies(t *testing.T) {
	l := newLab(t)
	london, newyork := twoRepositories(l)
	paris := l.add("PARIS", london, inventory)
	paris.run("DEFINE QLOCAL(REPLIES)")
	paris.awaitRepositories("LONDON", "NEWYORK")

	writer := check.Must(paris.conn.OpenWriter(t.Context(), "INVENTQ", client.WriterOptions{}))(t)
	check.Must(writer.Put(t.Context(), client.Message{Body: []byte("how many?"), ReplyToQueue: "REPLIES"}))(t)
	request := newyork.receive("INVENTQ", 1)[0]
	newyork.putTo(request.ReplyToManager, request.ReplyToQueue, "twelve")
	paris.expect("REPLIES", "twelve")
	paris.await("CLUSQMGR(*)", "CLUSQMGR DEFTYPE", "LONDON/CLUSSDRB", "NEWYORK/CLUSSDRA", "PARIS/CLUSRCVR")
}

func TestTask3AddsASecondHost(t *testing.T) {
	_, newyork, paris, toronto := fourMembers(newLab(t))
	check.Equal(t, "shares", paris.spread("INVENTQ", 10), map[string]int{"NEWYORK": 5, "TORONTO": 5})
	newyork.awaitDepth("INVENTQ", 5)
	toronto.awaitDepth("INVENTQ", 5)
}

func TestTask4RemovesAQueueFromAHost(t *testing.T) {
	_, _, paris, toronto := fourMembers(newLab(t))
	paris.spread("INVENTQ", 2)
	toronto.awaitDepth("INVENTQ", 1)

	toronto.run("ALTER QLOCAL(INVENTQ) CLUSTER(' ')", "ALTER QLOCAL(INVENTQ) PUT(DISABLED)")
	paris.awaitHosts("INVENTQ", "NEWYORK")
	check.Equal(t, "shares", paris.spread("INVENTQ", 4), map[string]int{"NEWYORK": 4})
	toronto.refuses("DELETE QLOCAL(INVENTQ)", "AMQ8143E", "holds 1 message;")
	toronto.receive("INVENTQ", 1)
	toronto.await("QUEUE(INVENTQ)", "IPPROCS OPPROCS CURDEPTH", "0/0/0")
	paris.await("CHSTATUS(TO.TORONTO)", "INDOUBT", "NO")
	toronto.run("DELETE QLOCAL(INVENTQ)")
	check.Equal(t, "shares from the former host", toronto.put("INVENTQ", "x"), map[string]int{"NEWYORK": 1})
}

func TestTask5RemovesAMemberStepByStep(t *testing.T) {
	london, newyork, paris, toronto := fourMembers(newLab(t))
	paris.spread("INVENTQ", 2)
	paris.awaitSent()

	toronto.run("SUSPEND QMGR " + inventory)
	paris.await("CLUSQMGR(TORONTO)", "SUSPEND", "YES")
	toronto.run("STOP CHANNEL(TO.TORONTO)", "ALTER CHANNEL(TO.TORONTO) CHLTYPE(CLUSRCVR) CLUSTER(' ')", "DELETE CHANNEL(TO.TORONTO)",
		"STOP CHANNEL(TO.NEWYORK)", "DELETE CHANNEL(TO.NEWYORK)")
	for _, m := range []*member{london, newyork, paris} {
		m.awaitMembers("LONDON", "NEWYORK", "PARIS")
		m.awaitHosts("INVENTQ", "NEWYORK")
		m.awaitNoProblem()
	}
	check.Eventually(t, "clusters of TORONTO", func() int { return len(toronto.status().GetClusters()) }, 0)
	toronto.awaitMembers()
	check.Equal(t, "shares on its own", toronto.restart().put("INVENTQ", "x"), map[string]int{"TORONTO": 1})
}

func TestTask6MovesARepository(t *testing.T) {
	l := newLab(t)
	london, newyork := twoRepositories(l)
	paris := l.add("PARIS", london, inventory)

	paris.run("ALTER QMGR REPOS(INVENTORY)", newyork.sender(inventory))
	newyork.run(paris.sender(inventory))
	london.run("ALTER QMGR REPOS(' ')")
	paris.run("DELETE CHANNEL(TO.LONDON)")
	newyork.run("DELETE CHANNEL(TO.LONDON)")
	for _, m := range []*member{london, newyork, paris} {
		m.awaitVoters("NEWYORK", "PARIS")
		m.awaitRepositories("NEWYORK", "PARIS")
		m.awaitNoProblem()
	}
	paris.awaitHosts("INVENTQ", "NEWYORK")
	london.restart().put("INVENTQ", "from a partial repository")
	newyork.expect("INVENTQ", "from a partial repository")
}

func TestTask8AddsAnOverlappingCluster(t *testing.T) {
	const chain, mail, both = "CLUSTER(CHAINSTORE)", "CLUSTER(MAILORDER)", "CLUSTER(' ') CLUSNL(CHAINMAIL)"
	l := newLab(t)
	chicago, chicago2 := l.start("CHICAGO"), l.start("CHICAGO2")
	chicago.run("ALTER QMGR REPOS(CHAINSTORE)", chicago.receiver(chain), chicago2.sender(chain), "DEFINE QLOCAL(INVENTQ) "+chain)
	chicago2.run("ALTER QMGR REPOS(CHAINSTORE)", chicago2.receiver(chain), chicago.sender(chain))
	seattle, newyork := l.add("SEATTLE", chicago, chain), l.add("NEWYORK", chicago2, chain)

	for m, repository := range map[*member]*member{chicago: chicago2, chicago2: chicago, seattle: chicago} {
		m.run("DEFINE NAMELIST(CHAINMAIL) NAMES(CHAINSTORE, MAILORDER)")
		if m != seattle {
			m.run("ALTER QMGR REPOS(' ') REPOSNL(CHAINMAIL)")
		}
		m.run("ALTER CHANNEL(TO."+m.name()+") CHLTYPE(CLUSRCVR) "+both, "ALTER CHANNEL(TO."+repository.name()+") CHLTYPE(CLUSSDR) "+both)
	}
	hartford, omaha := l.add("HARTFORD", chicago, mail), l.add("OMAHA", chicago, mail)
	omaha.run("DEFINE QLOCAL(MORDERQ) " + mail)
	hartford.awaitVoters("CHICAGO", "CHICAGO2")
	newyork.awaitVoters("CHICAGO", "CHICAGO2")
	chicago2.await("CLUSQMGR(*) CLUSTER(MAILORDER)", "CLUSQMGR", "CHICAGO", "CHICAGO2", "HARTFORD", "OMAHA", "SEATTLE")

	seattle.awaitPut("MORDERQ", "from both")
	omaha.expect("MORDERQ", "from both")
	seattle.awaitPut("INVENTQ", "from both")
	chicago.expect("INVENTQ", "from both")
	newyork.refusesPut("MORDERQ", "2085", "in cluster CHAINSTORE")
	hartford.refusesPut("INVENTQ", "2085", "in cluster MAILORDER")

	seattle.run("ALTER NAMELIST(CHAINMAIL) NAMES(CHAINSTORE)")
	seattle.refusesPut("MORDERQ", "2085")
	chicago.await("CLUSQMGR(SEATTLE)", "CLUSTER", "CHAINSTORE")
}
