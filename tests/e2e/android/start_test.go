package android

import (
	"os"
	"slices"
	"testing"
	"time"

	"github.com/binderfuse/binderfuse/internal/testenv"
)

// BenchmarkStart takes turns between the kinds of run, and reports each median as a multiple of a plain run's.
func BenchmarkStart(b *testing.B) {
	testenv.RequireRun(b)
	kinds := map[string][]string{"plain": {"run", "true"}, "android": {"run", "--android", "true"}}
	if tree := os.Getenv("BINDERFUSE_ANDROID_TREE"); tree != "" {
		kinds["root"] = []string{"run", "--root", tree, "true"}
	}
	times := map[string][]float64{}
	for b.Loop() {
		for kind, args := range kinds {
			start := time.Now()
			if output, err := testenv.Command(b, args...).CombinedOutput(); err != nil {
				b.Fatalf("%v: %s", err, output)
			}
			times[kind] = append(times[kind], time.Since(start).Seconds())
		}
	}
	median := func(kind string) float64 { return slices.Sorted(slices.Values(times[kind]))[len(times[kind])/2] }
	for kind := range kinds {
		b.ReportMetric(1000*median(kind), kind+"-ms")
		if kind != "plain" {
			b.ReportMetric(median(kind)/median("plain"), kind+"/plain")
		}
	}
}
