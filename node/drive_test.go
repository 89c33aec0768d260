package node

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/clusq/clusq/client"
	"github.com/clusq/clusq/internal/check"
	"github.com/clusq/clusq/internal/conname"
	"github.com/clusq/clusq/internal/mqsc"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

// What a test does to a member, as an administrator or an application would.

func (m *member) try(command string) (output string, done bool) {
	m.t.Helper()
	response := check.Must(m.conn.Command(m.t.Context(), command))(m.t)
	for _, reply := range response.GetReplies() {
		output += mqsc.FormatReply(reply)
	}
	return output, response.GetOutcome() == clusqv1.Outcome_OUTCOME_DONE
}

func (m *member) run(commands ...string) (all string) {
	m.t.Helper()
	for _, command := range commands {
		output, done := m.try(command)
		if all += output; !done {
			m.t.Fatalf("%s at %s: %s", command, m.name(), output)
		}
	}
	return all
}

func (m *member) refuses(command string, because ...string) {
	m.t.Helper()
	output, done := m.try(command)
	if done {
		m.t.Fatalf("%s at %s was done: %s", command, m.name(), output)
	}
	check.Contains(m.t, output, because...)
}

// show returns, sorted, the values of some attributes of each object, joined by slashes.
func (m *member) show(what string, keywords ...string) (rows []string) {
	m.t.Helper()
	response := check.Must(m.conn.Command(m.t.Context(), "DISPLAY "+what+" ALL"))(m.t)
	if response.GetOutcome() == clusqv1.Outcome_OUTCOME_SYNTAX_ERROR {
		m.t.Fatal(response)
	}
	for _, reply := range response.GetReplies() {
		var values []string
		for _, keyword := range keywords {
			for _, attribute := range reply.GetAttributes() {
				if attribute.GetName() == keyword {
					values = append(values, strings.TrimSuffix(mqsc.FormatAttribute(attribute)[len(keyword)+1:], ")"))
				}
			}
		}
		if len(values) > 0 {
			rows = append(rows, strings.Join(values, "/"))
		}
	}
	return sorted(rows...)
}

func (m *member) await(what, keywords string, want ...string) {
	m.t.Helper()
	check.Eventually(m.t, fmt.Sprintf("%s of %s at %s", keywords, what, m.name()), func() []string { return m.show(what, strings.Fields(keywords)...) }, sorted(want...))
}

func (m *member) awaitMembers(names ...string) {
	m.t.Helper()
	m.await("CLUSQMGR(*)", "CLUSQMGR", names...)
}

func (m *member) awaitRepositories(names ...string) {
	m.t.Helper()
	m.await("CLUSQMGR(*) WHERE(QMTYPE EQ REPOS)", "CLUSQMGR", names...)
}

func (m *member) awaitHosts(queue string, names ...string) {
	m.t.Helper()
	m.await("QCLUSTER("+queue+")", "CLUSQMGR", names...)
}

func (m *member) awaitDepth(queue string, depth int) {
	m.t.Helper()
	m.await("QLOCAL("+queue+")", "CURDEPTH", fmt.Sprint(depth))
}

func (m *member) awaitLiveness(other *member, liveness string) {
	m.t.Helper()
	m.await("CLUSQMGR("+other.name()+")", "LIVENESS", liveness)
}

func (m *member) status() *clusqv1.StatusResponse {
	m.t.Helper()
	return check.Must(m.conn.Status(m.t.Context()))(m.t)
}

// standing is the status of its first cluster.
func (m *member) standing() *clusqv1.ClusterStatus {
	if clusters := m.status().GetClusters(); len(clusters) > 0 {
		return clusters[0]
	}
	return nil
}

// awaitVoters also waits for quorum, and for all records to be committed.
func (m *member) awaitVoters(names ...string) {
	m.t.Helper()
	check.Eventually(m.t, "quorum, provisional records and voters at "+m.name(), func() string {
		standing := m.standing()
		return fmt.Sprint(standing.GetQuorum(), standing.GetProvisionalRecords(), sorted(standing.GetVoters()...))
	}, fmt.Sprint(true, 0, sorted(names...)))
}

func (m *member) problems() string {
	status := m.status()
	problems := status.GetProblems()
	for _, cluster := range status.GetClusters() {
		problems = append(problems, cluster.GetProblems()...)
	}
	return strings.Join(problems, "\n")
}

// awaitProblem requires it in the log as well as in the status.
func (m *member) awaitProblem(parts ...string) {
	m.t.Helper()
	check.EventuallyContains(m.t, m.problems, parts...)
	check.EventuallyContains(m.t, m.log.String, parts...)
}

func (m *member) awaitNoProblem() {
	m.t.Helper()
	check.Eventually(m.t, "problems at "+m.name(), m.problems, "")
}

func (m *member) qmid() string { return m.status().GetQmid() }

// receiver defines its own CLUSRCVR; sender is what another defines to reach it.
func (m *member) receiver(clusters string) string { return m.channel("CLUSRCVR", clusters) }
func (m *member) sender(clusters string) string   { return m.channel("CLUSSDR", clusters) }

func (m *member) channel(channelType, clusters string) string {
	return fmt.Sprintf("DEFINE CHANNEL(TO.%s) CHLTYPE(%s) TRPTYPE(TCP) CONNAME('%s') %s", m.name(), channelType, conname.Format(m.address()), clusters)
}

func host(queue string, hosts ...*member) {
	for _, m := range hosts {
		m.t.Helper()
		m.run("DEFINE QLOCAL(" + queue + ") CLUSTER(C) MAXDEPTH(1000000)")
	}
}

var notFixed = client.WriterOptions{Binding: client.BindNotFixed}

// tryPut opens once, and returns how many messages went to each queue manager.
func (m *member) tryPut(ctx context.Context, queue string, options client.WriterOptions, bodies ...string) (map[string]int, error) {
	writer, err := m.conn.OpenWriter(ctx, queue, options)
	if err != nil {
		return nil, err
	}
	shares, err := putAll(ctx, writer, bodies...)
	return shares, errors.Join(err, writer.Close(ctx))
}

func putAll(ctx context.Context, writer *client.Writer, bodies ...string) (shares map[string]int, err error) {
	puts := make([]*client.Pending, len(bodies))
	for i, body := range bodies {
		if puts[i], err = writer.PutAsync(ctx, client.Message{Body: []byte(body)}); err != nil {
			return nil, err
		}
	}
	shares = map[string]int{}
	for _, put := range puts {
		receipt, err := put.Wait(ctx)
		if err != nil {
			return shares, err
		}
		shares[receipt.Manager]++
	}
	return shares, nil
}

func (m *member) put(queue string, bodies ...string) map[string]int {
	m.t.Helper()
	return check.Must(m.tryPut(m.t.Context(), queue, client.WriterOptions{}, bodies...))(m.t)
}

func (m *member) putTo(manager, queue string, bodies ...string) {
	m.t.Helper()
	check.Must(m.tryPut(m.t.Context(), queue, client.WriterOptions{Manager: manager}, bodies...))(m.t)
}

// spread puts count messages with no binding.
func (m *member) spread(queue string, count int) map[string]int {
	m.t.Helper()
	return check.Must(m.tryPut(m.t.Context(), queue, notFixed, check.Numbered("spread", count)...))(m.t)
}

func (m *member) refusesPut(queue string, because ...string) {
	m.t.Helper()
	_, err := m.tryPut(m.t.Context(), queue, client.WriterOptions{}, "refused")
	check.Fails(m.t, err, because...)
}

// awaitPut is for a queue that is only eventually known.
func (m *member) awaitPut(queue, body string) {
	m.t.Helper()
	check.Eventually(m.t, "put to "+queue+" at "+m.name(), func() error {
		_, err := m.tryPut(m.t.Context(), queue, client.WriterOptions{}, body)
		return err
	}, nil)
}

// receive waits for count messages, and commits.
func (m *member) receive(queue string, count int) (messages []client.Message) {
	m.t.Helper()
	ctx := m.t.Context()
	reader, unit := check.Must(m.conn.OpenReader(ctx, queue, client.ReaderOptions{}))(m.t), m.conn.Begin()
	for len(messages) < count {
		got, err := reader.Get(ctx, unit, client.GetOptions{Max: count - len(messages), Wait: check.Patience})
		if err != nil {
			m.t.Fatalf("after %d of %d messages from %s at %s: %v", len(messages), count, queue, m.name(), err)
		}
		messages = append(messages, got...)
		check.OK(m.t, unit.Commit(ctx))
	}
	check.OK(m.t, reader.Close(ctx))
	return messages
}

func bodiesOf(messages []client.Message) (bodies []string) {
	for _, message := range messages {
		bodies = append(bodies, string(message.Body))
	}
	return bodies
}

func (m *member) expect(queue string, bodies ...string) {
	m.t.Helper()
	check.Equal(m.t, "messages on "+queue+" at "+m.name(), bodiesOf(m.receive(queue, len(bodies))), bodies)
}

// drain takes what is on a queue now.
func (m *member) drain(queue string) []string {
	m.t.Helper()
	queues := m.status().GetQueues()
	at := slices.IndexFunc(queues, func(q *clusqv1.QueueStatus) bool { return q.GetName() == queue })
	return bodiesOf(m.receive(queue, int(queues[at].GetDepth())))
}

func (m *member) awaitSent() {
	m.t.Helper()
	m.awaitDepth("SYSTEM.CLUSTER.TRANSMIT.QUEUE", 0)
}
