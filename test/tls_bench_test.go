package test

import (
	"encoding/json"
	"slices"
	"testing"

	"github.com/clusq/clusq/internal/check"
)

// BenchmarkTLS runs `clusq bench` across a channel, in turns without certificates and with.
func BenchmarkTLS(b *testing.B) {
	plainHost, plainSender := pair(b)
	host, sender, _ := certifiedPair(b)
	rate := func(from, to server) float64 {
		var result struct{ MessagesPerSecond float64 }
		check.OK(b, json.Unmarshal([]byte(from.run("", "bench", "Q", "--consume-at", to.Listen, "--duration", "3s", "--json").succeeded(b)), &result))
		return result.MessagesPerSecond
	}
	var plain, secured, ratios []float64
	for b.Loop() {
		without, with := rate(plainSender, plainHost), rate(sender, host)
		plain, secured, ratios = append(plain, without), append(secured, with), append(ratios, with/without)
	}
	median := func(values []float64) float64 { return slices.Sorted(slices.Values(values))[len(values)/2] }
	b.ReportMetric(median(plain), "msg/s-plain")
	b.ReportMetric(median(secured), "msg/s-TLS")
	b.ReportMetric(median(ratios), "TLS/plain")
	b.ReportMetric(slices.Min(ratios), "TLS/plain-worst")
}
