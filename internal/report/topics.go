package report

import (
	"github.com/clusq/clusq/internal/name"
	"github.com/clusq/clusq/internal/object"
)

// The tables of publish/subscribe, which never runs.
var (
	Publishing = &Table{
		Identity: Keywords("QMNAME TYPE"),
		Fields:   Keywords("STATUS SUBCOUNT TPCOUNT"),
		rows: func(r *Reporter, _ name.Pattern) []Row {
			return []Row{{
				object.Text("QMNAME", r.Name), object.Text("TYPE", "LOCAL"), object.Text("STATUS", "INACTIVE"), object.Number("SUBCOUNT", 0), object.Number("TPCOUNT", 0),
			}}
		},
	}
	ClusterTopics      = emptyTable(fieldsOf("CLSTATE CLUSDATE CLUSQMGR CLUSTIME QMID", object.Topic))
	SubscriptionStatus = emptyTable(Keywords("ACTCONN DURABLE LMSGDATE LMSGTIME MCASTREL NUMMSGS RESMDATE RESMTIME SUBID SUBTYPE SUBUSER TOPICSTR"))
	TopicStatus        = emptyTable(fieldsOf(`ACTCONN ADMIN DURABLE LMSGDATE LMSGTIME LPUBDATE LPUBTIME MCASTREL NUMMSGS NUMPUBS PUBCOUNT RESMDATE RESMTIME RETAINED
		SUBCOUNT SUBID SUBTYPE SUBUSER`, object.Topic))
)

func emptyTable(fields []object.Keyword) *Table {
	return &Table{Fields: fields, rows: func(*Reporter, name.Pattern) []Row { return nil }}
}
