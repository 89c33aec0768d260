package report

import (
	"slices"

	"github.com/clusq/clusq/internal/name"
	"github.com/clusq/clusq/internal/object"
	"github.com/clusq/clusq/internal/spool"
)

// The tables of defined objects.
var (
	Manager = &Table{
		Identity: Keywords("QMNAME"),
		Fields:   fieldsOf("CMDLEVEL CRDATE CRTIME DISTL MAXPRTY PLATFORM QMID SYNCPT VERSION", object.Manager),
		Unkept:   Keywords("ADVCAP AMQPCAP COMMANDQ CPILEVEL SPLCAP XRCAP"),
		rows:     (*Reporter).managerRows,
	}
	Queues = &Table{
		Identity: Keywords("QUEUE TYPE"),
		Fields:   fieldsOf("CRDATE CRTIME CURDEPTH IPPROCS OPPROCS", object.Queues.Types()...),
		Unkept:   Keywords("CLUSDATE CLUSQMGR CLUSQT CLUSTIME QMID"),
		rows:     (*Reporter).queueRows,
	}
	Namelists = &Table{Identity: Keywords("NAMELIST"), Fields: fieldsOf("NAMCOUNT", object.Namelist), rows: (*Reporter).namelistRows}

	Channels      = plainTable("CHANNEL", "RESETSEQ")
	Processes     = plainTable("PROCESS", "")
	Listeners     = plainTable("LISTENER", "")
	Services      = plainTable("SERVICE", "")
	AuthInfos     = plainTable("AUTHINFO", "")
	Policies      = plainTable("POLICY", "")
	Topics        = plainTable("TOPIC", "CLSTATE CLUSDATE CLUSQMGR CLUSTIME QMID")
	Subscriptions = plainTable("SUB", "CRDATE CRTIME DISTYPE DURABLE SELTYPE SUBID SUBTYPE")
	CommInfos     = plainTable("COMMINFO", "")
)

// commandLevel is the release of IBM MQ whose commands are taken. Tools choose their commands by it.
const commandLevel = 940

func fieldsOf(more string, types ...*object.Type) []object.Keyword {
	return append(keywords(nil, types...), Keywords("ALTDATE ALTTIME "+more)...)
}

// plainTable shows the objects of one subject of DEFINE, and nothing beside their definitions.
func plainTable(subject, unkept string) *Table {
	types := object.TypesOf(subject)
	_, selector := types[0].Subject()
	var families []object.Family
	for _, t := range types {
		if !slices.Contains(families, t.Family) {
			families = append(families, t.Family)
		}
	}
	identify := func(d *object.Definition) Row {
		if selector == "" {
			return Row{object.Text(object.Keyword(subject), d.Name)}
		}
		return Row{object.Text(object.Keyword(subject), d.Name), object.Text(selector, d.Type.Keyword)}
	}
	identity := Keywords(subject + " " + string(selector))
	if types[0].Attribute("TYPE") != nil {
		identity = append(identity, "TYPE")
	}
	return &Table{
		Identity: identity, Fields: fieldsOf("", types...), Unkept: Keywords(unkept),
		rows: func(r *Reporter, pattern name.Pattern) (rows []Row) {
			for _, family := range families {
				rows = append(rows, r.definitionRows(family, pattern, identify)...)
			}
			return rows
		},
	}
}

func (r *Reporter) managerRows(name.Pattern) []Row {
	return r.definitionRows(object.Managers, "*", func(d *object.Definition) Row {
		return append(object.Moment("CRDATE", "CRTIME", d.Created), object.Text("QMNAME", r.Name), object.Text("QMID", r.QMID), object.Text("VERSION", r.Version),
			object.Number("CMDLEVEL", commandLevel), object.YesNo("DISTL", false), object.Number("MAXPRTY", spool.MaxPriority), object.Text("PLATFORM", "UNIX"), object.Flag("SYNCPT", true))
	})
}

func (r *Reporter) definitionRows(family object.Family, pattern name.Pattern, extra func(*object.Definition) Row) (rows []Row) {
	for _, d := range r.Catalog.Match(family, pattern) {
		rows = append(rows, slices.Concat(extra(d), object.Moment("ALTDATE", "ALTTIME", d.Altered), d.Values()))
	}
	return rows
}

func (r *Reporter) queueRows(pattern name.Pattern) []Row {
	return r.definitionRows(object.Queues, pattern, func(d *object.Definition) Row {
		row := Row{object.Text("QUEUE", d.Name), object.Text("TYPE", d.Type.Keyword)}
		if d.Type == object.LocalQueue {
			row = append(row, r.Dispatcher.Usage(d.Name).Values()...)
		}
		if d.Type == object.LocalQueue || d.Type == object.ModelQueue {
			row = append(row, object.Moment("CRDATE", "CRTIME", d.Created)...)
		}
		return row
	})
}

func (r *Reporter) namelistRows(pattern name.Pattern) []Row {
	return r.definitionRows(object.Namelists, pattern, func(d *object.Definition) Row {
		return Row{object.Text("NAMELIST", d.Name), object.Number("NAMCOUNT", int64(len(d.List(object.Names))))}
	})
}
