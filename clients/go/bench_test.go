//go:build unix

package multiget

import (
	"bytes"
	"context"
	"encoding/json"
	"io"
	"net/http"
	"syscall"
	"testing"
	"time"
)

// measure adds the whole process's CPU time, user and system, to a benchmark's figures. The calls come one after another,
// so each pays for its own wake-up.
func measure(b *testing.B, call func(keys []string)) {
	cpu := func() time.Duration {
		var usage syscall.Rusage
		must(0, syscall.Getrusage(syscall.RUSAGE_SELF, &usage))
		return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
	}
	keys := numbered("user:", 24_000)
	run := func(calls int) {
		for i := range calls {
			call(keys[i%1000*24:][:24])
		}
	}
	run(200)
	b.ReportAllocs()
	b.ResetTimer()
	before := cpu()
	run(b.N)
	b.ReportMetric(float64((cpu()-before).Microseconds())/float64(b.N), "cpu-µs/op")
}

// BenchmarkPlan is a plan of 24 keys on 12 servers, and a report of each opset with its sizes.
func BenchmarkPlan(b *testing.B) {
	client, sizes, opsets, plans := newClient(b, Config{Topology: ring(12, 3)}), make([]int, 24), 0, 0
	for i := range sizes {
		sizes[i] = 1000
	}
	ctx, cancel := context.WithCancel(background)
	defer cancel()
	measure(b, func(keys []string) {
		plan := must(client.Plan(ctx, keys, nil))
		for _, opset := range plan.Opsets {
			client.Report(opset, sizes[:len(opset.Keys)], nil)
		}
		opsets, plans = opsets+len(plan.Opsets), plans+1
	})
	b.ReportMetric(float64(opsets)/float64(plans), "opsets/op")
}

// BenchmarkGet is a whole multi-get of those keys, from a store that only makes its map.
func BenchmarkGet(b *testing.B) {
	reader := Reader[string]{
		Client: newClient(b, Config{Topology: ring(12, 3)}),
		Read:   func(_ context.Context, opset *Opset) (map[string]string, error) { return valuesOf(opset.Keys), nil },
	}
	measure(b, func(keys []string) { must(reader.Get(background, keys)) })
}

type plainPlan struct {
	Opsets []struct {
		Server     string
		Keys       []string
		Ticket     int64
		ExpectedMS float64 `json:"expected_ms"`
		OverdueMS  float64 `json:"overdue_ms"`
	}
	Unavailable, Warnings []string
	TopologyID            string `json:"topology_id"`
}

// BenchmarkNetHTTP is BenchmarkPlan written with net/http and encoding/json. It is why the client uses neither for a plan.
func BenchmarkNetHTTP(b *testing.B) {
	type report struct {
		Ticket int64    `json:"ticket"`
		Server string   `json:"server"`
		TookMS float64  `json:"took_ms"`
		Keys   []string `json:"keys"`
		Sizes  []int    `json:"sizes"`
	}
	request := struct {
		Keys     []string `json:"keys"`
		Topology any      `json:"topology"`
		Cluster  string   `json:"cluster"`
		Reports  []report `json:"reports"`
	}{Topology: ring(12, 3), Cluster: newClient(b, Config{}).cluster}
	url, sizes, opsets, plans := serviceURL(b)+"/v1/plan", make([]int, 24), 0, 0
	for i := range sizes {
		sizes[i] = 1000
	}
	measure(b, func(keys []string) {
		request.Keys = keys
		response := must(http.Post(url, "application/json", bytes.NewReader(must(json.Marshal(request)))))
		defer response.Body.Close()
		var plan plainPlan
		must(0, json.Unmarshal(must(io.ReadAll(response.Body)), &plan))
		arrived := time.Now()
		request.Topology, request.Reports = plan.TopologyID, nil
		for _, o := range plan.Opsets {
			took := time.Since(arrived).Seconds() * 1000
			request.Reports = append(request.Reports, report{o.Ticket, o.Server, took, o.Keys, sizes[:len(o.Keys)]})
		}
		opsets, plans = opsets+len(plan.Opsets), plans+1
	})
	b.ReportMetric(float64(opsets)/float64(plans), "opsets/op")
}
