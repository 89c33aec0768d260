package report

import (
	"fmt"
	"slices"
	"time"

	"github.com/clusq/clusq/internal/conname"
	"github.com/clusq/clusq/internal/name"
	"github.com/clusq/clusq/internal/object"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
	"github.com/clusq/clusq/routing"
)

var (
	positionFields  = []object.Keyword{"CONNAME", "CURLUWID", "CURMSGS", "CURSEQNO", "INDOUBT", "LSTLUWID", "LSTSEQNO", "RQMNAME", "STATUS", "XMITQ"}
	channelCounters = []object.Keyword{"BATCHES", "BUFSRCVD", "BUFSSENT", "BYTSRCVD", "BYTSSENT", "CURMSGS", "CURSEQNO", "LONGRTS", "LSTSEQNO", "MSGS", "SHORTRTS", "XQMSGSA"}
)

// The tables of channels' states.
var (
	ChannelStatus = &Table{
		Identity: []object.Keyword{"CHANNEL", "CHLTYPE"},
		Fields: slices.Compact(slices.Sorted(slices.Values(slices.Concat(positionFields, channelCounters, []object.Keyword{
			"BATCHSZ", "CHSTADA", "CHSTATI", "COMPMSG", "CURRENT", "HBINT", "LASTERR", "LSTMSGDA", "LSTMSGTI", "MAXMSGL", "MCASTAT", "NPMSPEED", "PAUSEDQ", "STOPREQ", "SUBSTATE",
			"MCAUSER", "SECPROT", "SSLCERTI", "SSLPEER",
		})))),
		Unkept: Keywords(`AMQPKA CLIENTID CONNECTIONS COMPHDR COMPRATE COMPTIME CURSHCNV EXITTIME INDOUBTIN INDOUBTOUT JOBNAME KAINT LOCLADDR MAXSHCNV MONCHL MSGRCVD MSGSNT NETTIME
			PENDING PORT PROTOCOL RAPPLTAG RPRODUCT RVERSION SSLCIPH SSLKEYDA SSLKEYTI SSLRKEYS STATCHL USECLTID XBATCHSZ XQTIME`),
		rows: (*Reporter).channelStatusRows,
	}
	SavedChannelStatus = &Table{
		Identity: []object.Keyword{"CHANNEL", "CHLTYPE"},
		Fields:   append(slices.Clone(positionFields), "SAVED"),
		rows:     (*Reporter).savedChannelRows,
	}
)

func positionRow(s *clusqv1.ChannelStatus) Row {
	row := Row{
		object.Text("CHANNEL", s.GetName()), object.Text("CHLTYPE", s.GetType()), object.Text("CONNAME", conname.Format(s.GetAddress())),
		object.Text("RQMNAME", s.GetPartner()), object.Text("STATUS", stateWord(s.GetState())), object.YesNo("INDOUBT", s.GetInDoubt() > 0 || s.GetCurrentMessages() > 0),
		object.Number("LSTSEQNO", s.GetSequence()), object.Text("LSTLUWID", fmt.Sprintf("%016X", s.GetToken())),
		object.Number("CURSEQNO", s.GetCurrentSequence()), object.Text("CURLUWID", fmt.Sprintf("%016X", s.GetCurrentToken())), object.Number("CURMSGS", max(s.GetCurrentMessages(), s.GetInDoubt())),
	}
	if s.GetSender() {
		row = append(row, object.Text("XMITQ", s.GetTransmissionQueue()))
	}
	return row
}

func (r *Reporter) savedChannelRows(pattern name.Pattern) (rows []Row) {
	for _, s := range r.Channels.Saved() {
		if pattern.Matches(s.GetName()) {
			rows = append(rows, append(positionRow(s), object.Flag("SAVED", true)))
		}
	}
	return rows
}

func timeOf(unixNanos int64) (t time.Time) {
	if unixNanos != 0 {
		t = time.Unix(0, unixNanos)
	}
	return t
}

func (r *Reporter) channelStatusRows(pattern name.Pattern) (rows []Row) {
	for _, s := range r.Channels.Status() {
		if !pattern.Matches(s.GetName()) {
			continue
		}
		speed, agent := "NORMAL", "RUNNING"
		if s.GetFast() {
			speed = "FAST"
		}
		if s.GetState() == clusqv1.ChannelState_CHANNEL_STATE_STOPPED || s.GetState() == clusqv1.ChannelState_CHANNEL_STATE_RETRYING {
			agent = "NOT RUNNING"
		}
		row := slices.Concat(positionRow(s), object.Moment("CHSTADA", "CHSTATI", timeOf(s.GetStartedUnixNanos())), object.Moment("LSTMSGDA", "LSTMSGTI", timeOf(s.GetLastMessageUnixNanos())), Row{
			object.Flag("CURRENT", true), object.Text("SUBSTATE", substate(s)), object.Text("MCASTAT", agent), object.Text("LASTERR", s.GetLastError()),
			object.YesNo("STOPREQ", s.GetState() == clusqv1.ChannelState_CHANNEL_STATE_STOPPING), object.Number("MSGS", s.GetMessages()), object.Number("BATCHES", s.GetBatches()),
			object.Number("BUFSSENT", s.GetFramesSent()), object.Number("BUFSRCVD", s.GetFramesReceived()), object.Number("BYTSSENT", s.GetBytesSent()), object.Number("BYTSRCVD", s.GetBytesReceived()),
			object.Number("BATCHSZ", s.GetBatchMessages()), object.Number("HBINT", s.GetHeartbeatSeconds()), object.Number("MAXMSGL", s.GetMaxBodyBytes()),
			object.Text("NPMSPEED", speed), object.Text("COMPMSG", s.GetCompression()), object.List("PAUSEDQ", pausedQueues(s)...),
		})
		if s.GetSender() {
			row = append(row, object.Number("XQMSGSA", s.GetWaiting()), object.Number("SHORTRTS", s.GetShortRetriesLeft()), object.Number("LONGRTS", s.GetLongRetriesLeft()))
		}
		rows = append(rows, append(row, r.protection(s.GetPeerName(), s.GetIssuerName())...))
	}
	return append(rows, r.clientChannelRows(pattern)...)
}

func pausedQueues(s *clusqv1.ChannelStatus) (names []string) {
	for _, to := range s.GetPaused() {
		names = append(names, routing.Name{Queue: to.GetQueue(), Manager: to.GetQueueManager()}.String())
	}
	return names
}

func (r *Reporter) protection(peer, issuer string) Row {
	protocol := "NONE"
	if r.Catalog.Certified {
		protocol = "TLSV13"
	}
	return Row{object.Text("SECPROT", protocol), object.Text("SSLPEER", peer), object.Text("SSLCERTI", issuer)}
}

func substate(s *clusqv1.ChannelStatus) string {
	switch state := s.GetState(); {
	case state == clusqv1.ChannelState_CHANNEL_STATE_BINDING || state == clusqv1.ChannelState_CHANNEL_STATE_REQUESTING:
		return "NETCONNECT"
	case state == clusqv1.ChannelState_CHANNEL_STATE_STOPPING:
		return "ENDBATCH"
	case state != clusqv1.ChannelState_CHANNEL_STATE_RUNNING:
		return ""
	case !s.GetSender():
		return "RECEIVE"
	case s.GetCurrentMessages() > 0:
		return "SEND"
	}
	return "MQGET"
}
