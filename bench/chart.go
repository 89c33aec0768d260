package main

import (
	"fmt"
	"os"
	"strings"

	"github.com/go-analyze/charts"
)

// spare follows each label, since the viewer's font may be wider than the one it is measured in.
const spare = "    "

// draw gives each job a panel with its own scale.
func (t trial) draw(r results) error {
	const width, panelHeight = 760, 230
	page := charts.NewPainter(charts.PainterOptions{OutputFormat: charts.ChartOutputSVG, Width: width, Height: panelHeight * len(t.jobs)})
	for i, j := range t.jobs {
		var (
			names []string
			rates []float64
		)
		for k := range t.brokers {
			b := t.brokers[len(t.brokers)-1-k] // The axis runs upward.
			names, rates = append(names, b.name+spare), append(rates, r.rate(b, j))
		}
		panel := charts.NewBarChartOptionWithData([][]float64{rates})
		panel.Horizontal, panel.CategoryAxis.Labels = true, names
		panel.Title.Text = strings.ReplaceAll(j.name, "_", " ") + ": 1 KiB messages a second"
		panel.ValueAxis = []charts.ValueAxisOption{{Min: new(0.0), Show: new(false)}}
		panel.SeriesList[0].Label = charts.SeriesLabel{Show: new(true), ValueFormatter: func(rate float64) string { return fmt.Sprintf("%.0f", rate) }}
		if err := page.Child(charts.PainterBoxOption(charts.NewBox(0, i*panelHeight, width, (i+1)*panelHeight))).BarChart(panel); err != nil {
			return err
		}
	}
	drawn, err := page.Bytes()
	if err != nil {
		return err
	}
	return os.WriteFile(t.chart, drawn, 0o600)
}
