// Package metrics serves a queue manager's figures to Prometheus. All but the sync latency are read at each scrape.
package metrics

import (
	"net/http"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/clusq/clusq/internal/report"
)

const syncsName = "clusq_store_sync_seconds"

// maxScrapes bounds those under way. Past it they are refused with 503.
const maxScrapes = 4

// Handler begins to time the store's syncs. Every series of ours has the label qmgr.
func Handler(r *report.Reporter) http.Handler {
	syncs := prometheus.NewHistogram(prometheus.HistogramOpts{
		Name: syncsName, Help: "The time that each synced commit took.", Buckets: prometheus.ExponentialBuckets(0.000125, 2, 16),
	})
	r.Store.OnSync(func(took time.Duration) { syncs.Observe(took.Seconds()) })
	registry := prometheus.NewRegistry()
	registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	prometheus.WrapRegistererWith(prometheus.Labels{"qmgr": r.Name}, registry).MustRegister(syncs, collector{r})
	return promhttp.HandlerFor(registry, promhttp.HandlerOpts{MaxRequestsInFlight: maxScrapes})
}

type metric struct {
	*prometheus.Desc
	kind prometheus.ValueType
}

// all has every metric that gauge and counter have made, which they do only while the package is initialised.
var all []*prometheus.Desc

func define(kind prometheus.ValueType, name, help string, labels []string) metric {
	m := metric{prometheus.NewDesc("clusq_"+name, help, labels, nil), kind}
	all = append(all, m.Desc)
	return m
}

func gauge(name, help string, labels ...string) metric {
	return define(prometheus.GaugeValue, name, help, labels)
}

func counter(name, help string, labels ...string) metric {
	return define(prometheus.CounterValue, name+"_total", help, labels)
}

// scrape takes the values of one scrape.
type scrape chan<- prometheus.Metric

func set[Number int | int64 | uint32 | uint64 | float64](s scrape, m metric, value Number, labels ...string) {
	sample, err := prometheus.NewConstMetric(m.Desc, m.kind, float64(value), labels...)
	if err != nil {
		sample = prometheus.NewInvalidMetric(m.Desc, err)
	}
	s <- sample
}

func oneIf(holds bool) int {
	if holds {
		return 1
	}
	return 0
}

type collector struct{ *report.Reporter }

func (collector) Describe(descriptions chan<- *prometheus.Desc) {
	for _, description := range all {
		descriptions <- description
	}
}

var (
	info        = gauge("info", "Always 1.", "qmid", "version")
	connections = gauge("connections", "Applications that are connected.")
	expiry      = gauge("certificate_expiry_timestamp_seconds", "When the first certificate of its chain expires.")
	diskFree    = gauge("disk_free_bytes", "Free space on the disk of the data folder.")
	diskTotal   = gauge("disk_size_bytes", "The size of that disk.")
	diskReserve = gauge("disk_reserve_bytes", "The free space below which puts are refused.")
)

func (c collector) Collect(s chan<- prometheus.Metric) {
	set(s, info, 1, c.QMID, c.Version)
	set(s, connections, len(c.Sessions.Connections()))
	if room := c.Store.Room(); room.Total > 0 {
		set(s, diskFree, room.Free)
		set(s, diskTotal, room.Total)
		set(s, diskReserve, room.Reserve())
	}
	if c.Keys != nil {
		first, _ := c.Keys.Expiry()
		set(s, expiry, first.NotAfter.Unix())
	}
	c.queues(s)
	c.channels(s)
	c.clusters(s)
}
