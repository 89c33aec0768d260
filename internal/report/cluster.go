package report

import (
	"slices"
	"strings"

	"github.com/clusq/clusq/internal/channels"
	"github.com/clusq/clusq/internal/conname"
	"github.com/clusq/clusq/internal/name"
	"github.com/clusq/clusq/internal/object"
	"github.com/clusq/clusq/internal/transmit"
	"github.com/clusq/clusq/internal/transport/channel"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

// The tables of what is known of clusters.
var (
	ClusterManagers = &Table{
		Identity: []object.Keyword{"CLUSQMGR"},
		Fields:   append(keywords(advertised, object.ClusterReceiver), "CHANNEL", "CLUSTER", "CONNAME", "DEFTYPE", "LIVENESS", "QMID", "QMTYPE", "STATUS", "SUSPEND", "XMITQ"),
		Unkept:   append(keywords(unadvertised, object.ClusterReceiver, object.ClusterSender), Keywords("ALTDATE ALTTIME CLUSDATE CLUSTIME VERSION")...),
		rows:     (*Reporter).clusterManagerRows,
	}
	ClusterQueues = &Table{
		Identity: []object.Keyword{"QUEUE", "TYPE"},
		Fields:   append(keywords(advertised, object.LocalQueue), "CLUSQMGR", "CLUSQT", "CLUSTER", "QMID"),
		Unkept:   Keywords("ALTDATE ALTTIME CLUSDATE CLUSNL CLUSTIME DEFPRESP"),
		rows:     (*Reporter).clusterQueueRows,
	}
)

func unadvertised(attribute *object.Attribute) bool { return !attribute.Advertised }

func stateWord(state clusqv1.ChannelState) string {
	return strings.TrimPrefix(state.String(), "CHANNEL_STATE_")
}

func livenessWord(liveness clusqv1.Liveness) string {
	if liveness == clusqv1.Liveness_LIVENESS_UNSPECIFIED {
		return "UNKNOWN"
	}
	return strings.TrimPrefix(liveness.String(), "LIVENESS_")
}

// clusterManager is one channel to one member of one cluster.
type clusterManager struct {
	name, qmid, cluster, defType, transmissionQueue string
	addresses                                       []string
	settings                                        *object.Definition
	state                                           clusqv1.ChannelState
	liveness                                        clusqv1.Liveness
	repository, suspended                           bool
}

func (m clusterManager) row() Row {
	qmType := "NORMAL"
	if m.repository {
		qmType = "REPOS"
	}
	return append(advertisedValues(m.settings),
		object.Text("CLUSQMGR", m.name), object.Text("QMID", m.qmid), object.Text("CLUSTER", m.cluster), object.Text("CHANNEL", m.settings.Name),
		object.Text("CONNAME", conname.Format(m.addresses...)), object.Text("DEFTYPE", m.defType), object.Text("QMTYPE", qmType),
		object.Text("STATUS", stateWord(m.state)), object.YesNo("SUSPEND", m.suspended), object.Text("LIVENESS", livenessWord(m.liveness)),
		object.Text("XMITQ", m.transmissionQueue))
}

func (r *Reporter) clusterManagerRows(pattern name.Pattern) (rows []Row) {
	manual := r.Channels.Manual()
	receiving := map[string]clusqv1.ChannelState{}
	for _, status := range r.Channels.Status() {
		if !status.GetSender() {
			receiving[status.GetName()] = status.GetState()
		}
	}
	for _, record := range r.Directory.Members() {
		member := record.Member
		for _, receiver := range member.GetReceivers() {
			if !pattern.Matches(member.GetName()) {
				break
			}
			m := clusterManager{
				name: member.GetName(), qmid: member.GetQmid(), cluster: record.Cluster, defType: "CLUSSDRA", addresses: receiver.GetAddresses(),
				settings: channels.Settings(receiver), liveness: r.liveness(member.GetQmid()), repository: record.Serving, suspended: member.GetSuspended(),
			}
			lane := transmit.Lane{Key: channel.Key{Partner: m.name, Channel: receiver.GetChannel()}}
			m.state, m.transmissionQueue = r.Channels.StateOf(lane), r.Outbox.QueueOf(lane)
			if m.qmid == r.QMID {
				m.defType = "CLUSRCVR"
				m.state = max(clusqv1.ChannelState_CHANNEL_STATE_INACTIVE, receiving[receiver.GetChannel()])
			} else if slices.ContainsFunc(manual, func(defined channels.Manual) bool {
				return defined.Cluster == m.cluster && defined.Channel == receiver.GetChannel()
			}) {
				m.defType = "CLUSSDRB"
			}
			rows = append(rows, m.row())
		}
	}
	for _, defined := range manual {
		if placeholder := "SYSTEM.TEMPQMGR." + conname.Format(defined.Addresses[0]); defined.Unanswered && pattern.Matches(placeholder) {
			rows = append(rows, clusterManager{
				name: placeholder, cluster: defined.Cluster, defType: "CLUSSDR", transmissionQueue: object.ClusterTransmissionQueue, addresses: defined.Addresses,
				settings: object.New(object.ClusterReceiver, defined.Channel), state: clusqv1.ChannelState_CHANNEL_STATE_RETRYING,
			}.row())
		}
	}
	return rows
}

func (r *Reporter) clusterQueueRows(pattern name.Pattern) (rows []Row) {
	for _, record := range r.Directory.Queues(pattern.Matches) {
		queue := record.Queue
		rows = append(rows, append(advertisedValues(object.New(object.LocalQueue, queue.GetName(), queue.GetAttributes()...)),
			object.Text("QUEUE", queue.GetName()), object.Text("TYPE", "QCLUSTER"), object.Text("CLUSQT", queue.GetType()),
			object.Text("CLUSTER", record.Cluster), object.Text("CLUSQMGR", record.Member.GetName()), object.Text("QMID", record.Member.GetQmid())))
	}
	return rows
}
