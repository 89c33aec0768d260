package report

import (
	"slices"

	"github.com/clusq/clusq/internal/name"
	"github.com/clusq/clusq/internal/object"
)

// The tables of defined objects.
var (
	Manager = &Table{
		Identity: []object.Keyword{"QMNAME"},
		Fields:   append(keywords(nil, object.Manager), "QMID", "VERSION"),
		rows:     (*Reporter).managerRows,
	}
	Queues = &Table{
		Identity: []object.Keyword{"QUEUE", "TYPE"},
		Fields:   append(keywords(nil, object.Queues.Types()...), "CURDEPTH", "IPPROCS", "OPPROCS"),
		rows:     (*Reporter).queueRows,
	}
	Channels = &Table{
		Identity: []object.Keyword{"CHANNEL", "CHLTYPE"},
		Fields:   keywords(nil, object.Channels.Types()...),
		rows:     (*Reporter).channelRows,
	}
	Namelists = &Table{
		Identity: []object.Keyword{"NAMELIST"},
		Fields:   append(keywords(nil, object.Namelist), "NAMCOUNT"),
		rows:     (*Reporter).namelistRows,
	}
	Processes = plainTable("PROCESS", object.Process)
	Listeners = plainTable("LISTENER", object.Listener)
	Services  = plainTable("SERVICE", object.Service)
)

func plainTable(identity object.Keyword, t *object.Type) *Table {
	return &Table{Identity: []object.Keyword{identity}, Fields: keywords(nil, t), rows: func(r *Reporter, pattern name.Pattern) []Row {
		return r.definitionRows(t.Family, pattern, func(d *object.Definition) Row { return Row{object.Text(identity, d.Name)} })
	}}
}

func (r *Reporter) managerRows(name.Pattern) []Row {
	return []Row{append(r.Catalog.Manager().Values(), object.Text("QMNAME", r.Name), object.Text("QMID", r.QMID), object.Text("VERSION", r.Version))}
}

func (r *Reporter) definitionRows(family object.Family, pattern name.Pattern, extra func(*object.Definition) Row) (rows []Row) {
	for _, d := range r.Catalog.Match(family, pattern) {
		rows = append(rows, slices.Concat(extra(d), d.Values()))
	}
	return rows
}

func (r *Reporter) queueRows(pattern name.Pattern) []Row {
	return r.definitionRows(object.Queues, pattern, func(d *object.Definition) Row {
		row := Row{object.Text("QUEUE", d.Name), object.Text("TYPE", d.Type.Keyword)}
		if d.Type == object.LocalQueue {
			row = append(row, r.Dispatcher.Usage(d.Name).Values()...)
		}
		return row
	})
}

func (r *Reporter) channelRows(pattern name.Pattern) []Row {
	return r.definitionRows(object.Channels, pattern, func(d *object.Definition) Row {
		return Row{object.Text("CHANNEL", d.Name), object.Text("CHLTYPE", d.Type.Keyword)}
	})
}

func (r *Reporter) namelistRows(pattern name.Pattern) []Row {
	return r.definitionRows(object.Namelists, pattern, func(d *object.Definition) Row {
		return Row{object.Text("NAMELIST", d.Name), object.Number("NAMCOUNT", int64(len(d.List(object.Names))))}
	})
}
