//go:build guard

package guard

import (
	"io"
	"net/http"
	"regexp"
	"testing"

	"kith/internal/must"
	"kith/internal/rig"
	"kith/internal/rig/processes"
)

// TestMetrics wants each of kith's own metrics to keep its name, its type and its labels,
// and /health its answer.
func TestMetrics(t *testing.T) { wantFactsKept(t, metricsOf) }

var (
	loggedAddress = regexp.MustCompile(`metrics.* address=(127\.0\.0\.1:\d+)\s`)
	metricType    = regexp.MustCompile(`(?m)^# TYPE (kith_\w+) (\w+)$`)
	metricSeries  = regexp.MustCompile(`(?m)^(kith_.*) \S+$`)
)

func metricsOf(t *testing.T, v *version) facts {
	m := newMachine(t, v, "nas", `metrics = "127.0.0.1:0"`)
	m.Run("init")
	processes.Serve(m)
	rig.Eventually(t, "the daemon logs the port of its metrics", func() bool {
		return loggedAddress.MatchString(rig.Read(m.LogFile()))
	})
	site := "http://" + loggedAddress.FindStringSubmatch(rig.Read(m.LogFile()))[1]

	metrics := get(t, site+"/metrics")
	found := facts{}
	for _, match := range metricType.FindAllStringSubmatch(metrics, -1) {
		found["the metric "+match[1]] = match[2]
	}
	for _, match := range metricSeries.FindAllStringSubmatch(metrics, -1) {
		found["the series "+match[1]] = present
	}
	if len(found) == 0 {
		t.Fatalf("%s has no metrics of its own in:\n%s", v.name, metrics)
	}
	found["/health of a new host"] = get(t, site+"/health")
	return found
}

func get(t *testing.T, url string) string {
	t.Helper()
	client := http.Client{Timeout: rig.Patience}
	response, err := client.Get(url)
	must.Pass(t, err)
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	must.Pass(t, err)
	if response.StatusCode != http.StatusOK {
		t.Fatalf("%s: %s: %s", url, response.Status, body)
	}
	return string(body)
}
