package multiget

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"
	"time"
)

func TestReportsTeachTheServiceWithNoFurtherPlan(t *testing.T) {
	var log logBuffer
	client := newClient(t, Config{Topology: ring(2, 1), Logger: log.logger()})
	for _, opset := range must(client.Plan(background, numbered("k", 20), nil)).Opsets {
		if opset.Server == "s0" {
			sizes := make([]int, len(opset.Keys))
			sizes[0], sizes[1] = Miss, 5000
			client.Report(opset, sizes, nil)
		} else {
			client.Report(opset, nil, io.EOF)
		}
	}
	eventually(t, "s0 is timed and s1 rests", func() bool {
		return learned(t, client, "s0").MSPerMB != nil && learned(t, client, "s1").State == "resting"
	})
	wantEqual(t, log.count("\n"), 0)
}

func TestWhatAReportSays(t *testing.T) {
	relay, keys := newRelay(t), []string{"a", "b"}
	var log logBuffer
	client := newClient(t, Config{URL: relay.URL, Topology: ring(1, 1), Logger: log.logger()})
	plan := func(overdueMS any) *Opset {
		relay.set(func() {
			relay.edit = func(_ sentRequest, answer map[string]any) {
				for _, opset := range opsetsOf(answer) {
					opset["expected_ms"], opset["overdue_ms"] = overdueMS, overdueMS
				}
			}
		})
		return must(client.Plan(background, keys, nil)).Opsets[0]
	}
	began := time.Now()
	read, wrongSizes, failed, cancelled, wrongQuery, silent := plan(1), plan(1), plan(1), plan(1e6), plan(1e6), plan(1)
	time.Sleep(5 * time.Millisecond)
	read.Keys[0], read.Server = "changed", "changed"
	client.Report(read, []int{7, Miss}, nil)
	client.Report(read, nil, io.EOF)
	longest := time.Since(began)
	client.Report(wrongSizes, []int{7}, nil)
	client.Report(failed, []int{7, 7}, context.DeadlineExceeded)
	client.Report(cancelled, nil, fmt.Errorf("reading: %w", context.Canceled))
	client.Report(wrongQuery, nil, Permanent(errors.New("no such table")))
	client.Report(silent, nil, context.Canceled)
	client.Report(new(Opset), nil, nil)
	client.Close()

	got, seven := relay.reports(), 7
	if took := got[0].TookMS; took < 5 || took > longest.Seconds()*1000 {
		t.Errorf("took_ms is %v; want from 5 ms to %v", took, longest)
	}
	wantEqual(t, got, []sentReport{
		{read.planned.ticket, "s0", got[0].TookMS, keys, []*int{&seven, nil}, false},
		{wrongSizes.planned.ticket, "s0", got[1].TookMS, keys, nil, false},
		{failed.planned.ticket, "s0", got[2].TookMS, nil, nil, true},
		{cancelled.planned.ticket, "s0", 1e6, nil, nil, false},
		{wrongQuery.planned.ticket, "s0", 1e6, nil, nil, false},
	})
	wantEqual(t, log.count("sizes were left out"), 1)
	_, err := client.Plan(background, keys, nil)
	wantEqual(t, err, ErrClosed)
}

func TestReportsGoWithPlansAndOutliveARefusedOne(t *testing.T) {
	relay := newRelay(t)
	client := newClient(t, Config{URL: relay.URL, Topology: ring(1, 1)})
	client.reports.flush = func() {} // Only plans carry reports here.
	client.Report(must(client.Plan(background, []string{"a"}, nil)).Opsets[0], nil, nil)
	_, err := client.Plan(background, []string{"a"}, &Options{MaxBatch: -1})
	wantError(t, err, ErrInvalid)
	for range 2 {
		must(client.Plan(background, []string{"a"}, nil))
	}
	var carried []int
	for _, request := range relay.seen() {
		carried = append(carried, len(request.Reports))
	}
	wantEqual(t, carried, []int{0, 1, 1, 0})
}

func TestTheQueueIsBoundedAndIsSentInSmallRequests(t *testing.T) {
	queue := reportQueue{flush: func() {}}
	for i := range maxQueuedReports + 10 {
		queue.add(report{json: fmt.Appendf(nil, "%1024d", i)})
	}
	next := 10
	for reports := queue.take(); reports != nil; reports = queue.take() {
		wantEqual(t, len(reports), 32)
		for _, report := range reports {
			wantEqual(t, strings.TrimSpace(string(report.json)), fmt.Sprint(next))
			next++
		}
	}
	wantEqual(t, next, maxQueuedReports+10)
}

func TestWarningsAreReturnedAndLoggedWithoutAFlood(t *testing.T) {
	var log logBuffer
	client := newClient(t, Config{Topology: ring(2, 2), Logger: log.logger()})
	for _, server := range append([]string{"typo0", "typo0"}, numbered("typo", 30)...) {
		warnings := must(client.Plan(background, []string{"k"}, &Options{Down: []string{server}})).Warnings
		wantEqual(t, count(warnings, func(warning string) bool { return strings.Contains(warning, server) }), 1)
	}
	wantEqual(t, []int{log.count("typo0"), log.count("\n")}, []int{1, maxLinesPerMinute})
}

func TestAWarningOnReportsAloneIsLogged(t *testing.T) {
	var log logBuffer
	client := newClient(t, Config{Topology: ring(2, 2), Logger: log.logger()})
	opset := must(client.Plan(background, []string{"k"}, nil)).Opsets[0]
	opset.planned.server, opset.planned.ticket = "misspelt", 0
	client.Report(opset, nil, nil)
	client.Close()
	wantEqual(t, log.count("misspelt"), 1)
}
