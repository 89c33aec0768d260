package report

import (
	"maps"
	"net"
	"os"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/clusq/clusq/internal/conname"
	"github.com/clusq/clusq/internal/name"
	"github.com/clusq/clusq/internal/object"
	"github.com/clusq/clusq/internal/session"
)

var (
	connectionFields = []object.Keyword{"APPLTAG", "CHANNEL", "CONNAME", "USERID"}
	handleFields     = []object.Keyword{"BROWSE", "INPUT", "INQUIRE", "OUTPUT", "SET"}
)

const otherConnectionFields = "APPLDESC APPLTYPE ASTATE CLIENTID CONNOPTS CONNTAG EXTCONN EXTURID PID QMURID TID UOWLOG UOWLOGDA UOWLOGTI UOWSTDA UOWSTTI URTYPE"

// The tables of what applications and services are doing.
var (
	QueueStatus = &Table{
		Identity: []object.Keyword{"QUEUE", "TYPE"},
		Fields:   []object.Keyword{"CURDEPTH", "IPPROCS", "LGETDATE", "LGETTIME", "LPUTDATE", "LPUTTIME", "MSGAGE", "OPPROCS", "UNCOM"},
		Unkept:   Keywords("CURFSIZE CURMAXFS MEDIALOG MONQ QTIME"),
		rows:     (*Reporter).queueStatusRows,
	}
	QueueHandles = &Table{
		Identity: []object.Keyword{"QUEUE", "TYPE"},
		Fields:   slices.Concat(connectionFields, handleFields, []object.Keyword{"CONN"}),
		Unkept:   Keywords("APPLDESC APPLTYPE ASTATE HSTATE PID QMURID TID URID URTYPE"),
		rows:     (*Reporter).queueHandleRows,
	}
	Connections = &Table{
		Identity: []object.Keyword{"CONN", "TYPE"},
		Fields:   slices.Concat(connectionFields, []object.Keyword{"CONNDATE", "CONNTIME", "UOWMSGS", "UOWSTATE"}),
		Unkept:   Keywords(otherConnectionFields),
		rows:     (*Reporter).connectionRows,
	}
	ConnectionHandles = &Table{
		Identity: []object.Keyword{"CONN", "TYPE"},
		Fields:   slices.Concat(connectionFields, handleFields, []object.Keyword{"OBJNAME"}),
		Unkept:   Keywords(otherConnectionFields + " DEST DESTQMGR HSTATE OBJTYPE OPENOPTS READA SUBID SUBNAME TOPICSTR"),
		rows:     (*Reporter).connectionHandleRows,
	}
	Applications = &Table{
		Identity: Keywords("APPLNAME"),
		Fields:   Keywords("BALANCED CLUSTER CONNS COUNT MOVCOUNT QMID QMNAME"),
		Unkept:   Keywords("ACTIVE BALOPTS BALSTATE BALTMOUT BALTYPE CONNTAG IMMCOUNT IMMDATE IMMREASN IMMTIME LMSGDATE LMSGTIME MOVABLE"),
		rows:     (*Reporter).applicationRows,
	}
	ManagerStatus = &Table{
		Identity: []object.Keyword{"QMNAME"},
		Fields:   []object.Keyword{"CHINIT", "CMDSERV", "CONNS", "STARTDA", "STARTTI", "STATUS"},
		Unkept: Keywords(`ACKLSN ARCHLOG ARCHSZ AUTOCLUS BACKLOG CHKPTCNT CHKPTOPS CHKPTSZ CONNACTV CURRLOG DATFSSZ DATFSUSE DATPATH DISKLSN GRPLSN GRPNAME GRPROLE
			HASTATUS HOSTNAME INSTANCE INSTDESC INSTNAME INSTPATH INSYNC LDAPCONN LOGEXTSZ LOGFSSZ LOGFSUSE LOGINUSE LOGPATH LOGPRIM LOGSEC LOGSTRDA LOGSTRL LOGSTRTI LOGTYPE LOGUTIL
			MEDIALOG MEDIASZ NHATYPE QMFSENC QMFSSZ QMFSUSE QUORUM RECLOG RECSZ REDOLSN REPLADDR REUSESZ ROLE STANDBY SYNCTIME UNICLUS`),
		rows: (*Reporter).managerStatusRows,
	}
	AuthorizationService = &Table{
		Identity: Keywords("SERVCOMP"),
		Fields:   Keywords("UIDSUPP"),
		Unkept:   Keywords("IFVER"),
		rows: func(*Reporter, name.Pattern) []Row {
			return []Row{{object.Text("SERVCOMP", "clusq"), object.YesNo("UIDSUPP", true)}}
		},
	}
	ListenerStatus = &Table{
		Identity: []object.Keyword{"LISTENER"},
		Fields:   append(keywords(nil, object.Listener), "PID", "STARTDA", "STARTTI", "STATUS"),
		rows:     (*Reporter).listenerStatusRows,
	}
	ServiceStatus = &Table{
		Identity: []object.Keyword{"SERVICE"},
		Fields:   append(keywords(nil, object.Service), "PID", "STARTDA", "STARTTI", "STATUS"),
		rows:     (*Reporter).serviceStatusRows,
	}
)

// oldestInTransit has, by transmission queue, when its oldest message was put.
func (r *Reporter) oldestInTransit() map[string]time.Time {
	oldest := map[string]time.Time{}
	for lane := range r.Outbox.Busy() {
		queue, put := r.Outbox.QueueOf(lane), r.Outbox.Detail(lane).Oldest
		if earlier, seen := oldest[queue]; !seen || put.Before(earlier) {
			oldest[queue] = put
		}
	}
	return oldest
}

func secondsSince(t time.Time) int64 {
	if t.IsZero() {
		return 0
	}
	return max(0, int64(time.Since(t)/time.Second))
}

func (r *Reporter) queueStatusRows(pattern name.Pattern) (rows []Row) {
	inTransit := sync.OnceValue(r.oldestInTransit)
	for _, d := range r.Catalog.Match(object.Queues, pattern) {
		if d.Type != object.LocalQueue {
			continue
		}
		usage := r.Dispatcher.Usage(d.Name)
		oldest := r.Queues.Oldest(d.Name)
		if d.IsTransmissionQueue() {
			oldest = inTransit()[d.Name]
		}
		uncommitted := object.Text("UNCOM", "NO")
		if usage.Uncommitted > 0 {
			uncommitted = object.Number("UNCOM", int64(usage.Uncommitted))
		}
		rows = append(rows, slices.Concat(Row{object.Text("QUEUE", d.Name), object.Text("TYPE", "QUEUE"), uncommitted, object.Number("MSGAGE", secondsSince(oldest))}, usage.Values(),
			object.Moment("LPUTDATE", "LPUTTIME", usage.LastPut), object.Moment("LGETDATE", "LGETTIME", usage.LastGet)))
	}
	return rows
}

func describeConnection(c session.Connection, rowType string) Row {
	return Row{
		object.Text("CONN", c.ID), object.Text("TYPE", rowType), object.Text("APPLTAG", c.Application), object.Text("USERID", c.User),
		object.Text("CHANNEL", c.Channel), object.Text("CONNAME", conname.Format(c.Address)),
	}
}

func (r *Reporter) handleRows(queueKeyword object.Keyword, include func(session.Connection, session.Handle) bool) (rows []Row) {
	for _, c := range r.Sessions.Connections() {
		for _, h := range c.Handles {
			if !include(c, h) {
				continue
			}
			input := "NO"
			if h.Exclusive {
				input = "EXCL"
			} else if h.Options.GetInput() {
				input = "SHARED"
			}
			rows = append(rows, append(describeConnection(c, "HANDLE"), object.Text(queueKeyword, h.Queue), object.Text("INPUT", input),
				object.YesNo("BROWSE", h.Options.GetBrowse()), object.YesNo("OUTPUT", h.Options.GetOutput()),
				object.YesNo("INQUIRE", h.Options.GetInquire()), object.YesNo("SET", h.Options.GetSet())))
		}
	}
	return rows
}

func (r *Reporter) queueHandleRows(pattern name.Pattern) []Row {
	return r.handleRows("QUEUE", func(_ session.Connection, h session.Handle) bool { return pattern.Matches(h.Queue) })
}

func (r *Reporter) connectionHandleRows(pattern name.Pattern) []Row {
	return r.handleRows("OBJNAME", func(c session.Connection, _ session.Handle) bool { return pattern.Matches(c.ID) })
}

func (r *Reporter) connectionRows(pattern name.Pattern) (rows []Row) {
	for _, c := range r.Sessions.Connections() {
		state := "NONE"
		if c.Uncommitted > 0 {
			state = "ACTIVE"
		}
		if pattern.Matches(c.ID) {
			rows = append(rows, slices.Concat(describeConnection(c, "CONN"), object.Moment("CONNDATE", "CONNTIME", c.Since),
				Row{object.Text("UOWSTATE", state), object.Number("UOWMSGS", int64(c.Uncommitted))}))
		}
	}
	return rows
}

func (r *Reporter) applicationRows(pattern name.Pattern) (rows []Row) {
	counts := map[string]int64{}
	for _, c := range r.Sessions.Connections() {
		if pattern.Matches(c.Application) {
			counts[c.Application]++
		}
	}
	for _, application := range slices.Sorted(maps.Keys(counts)) {
		rows = append(rows, Row{
			object.Text("APPLNAME", application), object.Number("COUNT", counts[application]), object.Number("CONNS", counts[application]), object.Number("MOVCOUNT", 0),
			object.Text("BALANCED", "NOTAPPLIC"), object.Text("CLUSTER", ""), object.Text("QMNAME", r.Name), object.Text("QMID", r.QMID),
		})
	}
	return rows
}

func (r *Reporter) clientChannelRows(pattern name.Pattern) (rows []Row) {
	for _, c := range r.Sessions.Connections() {
		if c.Channel != "" && pattern.Matches(c.Channel) {
			subject, issuer := c.Holder.Names()
			rows = append(rows, append(Row{
				object.Text("CHANNEL", c.Channel), object.Text("CHLTYPE", object.ServerConnection.Keyword), object.Text("CONNAME", conname.Format(c.Address)),
				object.Flag("CURRENT", true), object.Text("STATUS", "RUNNING"), object.Text("SUBSTATE", "RECEIVE"), object.Text("MCAUSER", c.User),
			}, r.protection(subject.String(), issuer.String())...))
		}
	}
	return rows
}

func (r *Reporter) managerStatusRows(name.Pattern) []Row {
	initiator := "RUNNING"
	if r.Channels.Offline() {
		initiator = "STOPPED"
	}
	return []Row{append(object.Moment("STARTDA", "STARTTI", r.Started), object.Text("CHINIT", initiator), object.Text("CMDSERV", "RUNNING"),
		object.Text("QMNAME", r.Name), object.Text("STATUS", "RUNNING"), object.Number("CONNS", int64(len(r.Sessions.Connections()))))}
}

func (r *Reporter) serviceStatusRows(pattern name.Pattern) (rows []Row) {
	for _, s := range r.Services.Servers() {
		if pattern.Matches(s.Definition.Name) {
			rows = append(rows, slices.Concat(s.Definition.Values(), object.Moment("STARTDA", "STARTTI", s.Since),
				Row{object.Text("SERVICE", s.Definition.Name), object.Text("STATUS", "RUNNING"), object.Number("PID", int64(s.PID))}))
		}
	}
	return rows
}

func (r *Reporter) listenerStatusRows(pattern name.Pattern) (rows []Row) {
	for _, l := range r.Listeners.All() {
		if pattern.Matches(l.Definition.Name) {
			host, port, _ := net.SplitHostPort(l.Address)
			number, _ := strconv.ParseInt(port, 10, 32)
			rows = append(rows, slices.Concat(l.Definition.With("", object.Text(object.IPAddress, host), object.Number(object.Port, number)).Values(), object.Moment("STARTDA", "STARTTI", l.Since),
				Row{object.Text("LISTENER", l.Definition.Name), object.Text("STATUS", "RUNNING"), object.Number("PID", int64(os.Getpid()))}))
		}
	}
	return rows
}
