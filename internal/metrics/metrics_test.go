package metrics

import (
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/clusq/clusq/internal/check"
)

var metricName = regexp.MustCompile(`clusq_[a-z_]+`)

func namesIn(t *testing.T, path string) []string {
	text := strings.ReplaceAll(string(check.Must(os.ReadFile("../../"+path))(t)), "_bucket", "")
	return slices.Compact(slices.Sorted(slices.Values(metricName.FindAllString(text, -1))))
}

func TestTheManualTheAlertsAndTheDashboardNameRealMetrics(t *testing.T) {
	served := []string{syncsName}
	for _, description := range all {
		served = append(served, metricName.FindString(description.String()))
	}
	slices.Sort(served)
	check.Equal(t, "the metrics in the manual", namesIn(t, "docs/monitoring.md"), served)
	for _, path := range []string{"deploy/monitoring/alerts.yml", "deploy/monitoring/dashboard.json"} {
		check.Equal(t, "unknown metrics in "+path, slices.DeleteFunc(namesIn(t, path), func(name string) bool { return slices.Contains(served, name) }), nil)
	}
}
