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
	// cost is the two queue managers' processor time for a message, which other work on the machine disturbs less than the rate.
	measure := func(from, to server) (rate, cost float64) {
		var result struct{ Messages, MessagesPerSecond float64 }
		before := from.cpu(b) + to.cpu(b)
		check.OK(b, json.Unmarshal([]byte(from.run("", "bench", "Q", "--consume-at", to.Listen, "--duration", "3s", "--json").succeeded(b)), &result))
		return result.MessagesPerSecond, (from.cpu(b) + to.cpu(b) - before).Seconds() / result.Messages
	}
	var rates, costs []float64
	for b.Loop() {
		plainRate, plainCost := measure(plainSender, plainHost)
		rate, cost := measure(sender, host)
		rates, costs = append(rates, rate/plainRate), append(costs, cost/plainCost)
	}
	slices.Sort(rates)
	slices.Sort(costs)
	b.ReportMetric(rates[len(rates)/2], "rate-TLS/plain")
	b.ReportMetric(rates[0], "rate-lowest")
	b.ReportMetric(rates[len(rates)-1], "rate-highest")
	b.ReportMetric(costs[len(costs)/2], "cpu-TLS/plain")
}
