package multiget

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"errors"
	"math"
	"math/rand/v2"
	"net/http"
	"reflect"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

func keysOf(plan *Plan) (keys []string) {
	for _, opset := range plan.Opsets {
		keys = append(keys, opset.Keys...)
	}
	return sorted(keys)
}

func wantError(t *testing.T, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Fatalf("the error is %v; want %v", err, want)
	}
}

func wantEqual(t *testing.T, got, want any) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Fatalf("got %+v; want %+v", got, want)
	}
}

func TestPlanGivesEachDistinctKeyToOneOfItsReplicas(t *testing.T) {
	awkward := []string{`"`, `\`, "\x00", "\x1f\n", "é", "e\u0301", "😀", "\u2028", "\ufffd", "<&>", "\x7f", `\u0041`}
	for _, size := range []int{0, 24, 3000} {
		keys := append(numbered("k", size), awkward...)
		replicas := locate(t, ring(6, 2), keys)
		client := newClient(t, Config{URL: newRelay(t).URL, Topology: ring(6, 2)})
		plan := must(client.Plan(background, slices.Concat(keys, keys[:5]), nil))
		wantEqual(t, keysOf(plan), sorted(keys))
		for _, opset := range plan.Opsets {
			for _, key := range opset.Keys {
				if !slices.Contains(replicas[key], opset.Server) {
					t.Errorf("%q went to %s, and is on %v", key, opset.Server, replicas[key])
				}
			}
		}
	}
}

// redisSlot follows the Redis Cluster specification, for a key with no braces.
func redisSlot(key string) (crc uint16) {
	for _, c := range []byte(key) {
		crc ^= uint16(c) << 8
		for range 8 {
			crc = crc<<1 ^ 0x1021*(crc>>15)
		}
	}
	return crc % 16384
}

func TestKeysThatAreNotTextArePlacedByTheirBytes(t *testing.T) {
	wantEqual(t, redisSlot("123456789"), uint16(0x31c3))
	client := newClient(t, Config{Topology: []byte(`{"kind": "redis", "shards": [
		{"slots": [[0, 8191]], "servers": ["low"]}, {"slots": [[8192, 16383]], "servers": ["high"]}]}`)})
	keys, random := []string{"", "text", "ff", "\xff", "\xed\xa0\x80"}, rand.New(rand.NewPCG(1, 2))
	for i := range 100 {
		keys = append(keys, string([]byte{byte(128 + i), byte(random.IntN(100)), byte(128 + random.IntN(128))}))
	}
	plan := must(client.Plan(background, keys, nil))
	wantEqual(t, keysOf(plan), sorted(keys))
	for _, opset := range plan.Opsets {
		wantEqual(t, sorted(slices.Concat(opset.Batches...)), sorted(opset.Keys))
		for _, batch := range opset.Batches {
			for _, key := range batch {
				wantEqual(t, redisSlot(key), redisSlot(batch[0]))
				wantEqual(t, opset.Server == "high", redisSlot(key) >= 8192)
			}
		}
	}
}

func TestOptions(t *testing.T) {
	client := newClient(t, Config{Topology: json.RawMessage(`{"kind": "ring", "replication": {"east": 2, "west": 1},
		"servers": [{"name": "a", "datacenter": "east", "rack": "r1"}, {"name": "b", "datacenter": "east", "rack": "r2"},
		{"name": "c", "datacenter": "west"}]}`)})
	keys := numbered("", 7)
	for server, choices := range map[string][]Options{
		"a": {{Down: []string{"b", "c"}}, {Prefer: Preference{Zone: "r1"}}},
		"b": {{Prefer: Preference{Servers: []string{"b"}}}, {Datacenter: "east", Down: []string{"a"}, KeyType: "bigint"}},
		"c": {{Datacenter: "west"}, {Prefer: Preference{Datacenter: "west"}}},
		"x": {{Replicas: func(string) []string { return []string{"x"} }, Servers: []string{"x", "y"}}},
	} {
		for _, options := range choices {
			options.MaxBatch = 4
			opsets := must(client.Plan(background, keys, &options)).Opsets
			wantEqual(t, []any{opsets[0].Server, opsets[0].Keys, len(opsets[0].Batches)}, []any{server, keys, 2})
		}
	}
	plan := must(client.Plan(background, keys, &Options{Down: []string{"a", "b", "c"}}))
	wantEqual(t, []any{len(plan.Opsets), plan.Unavailable}, []any{0, keys})
	wantEqual(t, len(must(client.Plan(background, nil, nil)).Opsets), 0)
}

func TestPartition(t *testing.T) {
	replicas := map[string][]string{"x": {"a", "b"}, "y": {"a", "b"}, "z": {"b"}, "lost": {}}
	options := &PartitionOptions{
		Options: Options{Replicas: func(key string) []string { return replicas[key] }},
		Costs:   []float64{1, 2, 4, 1, 3}, // The repeated x costs 3.
		Loads:   map[string]float64{"a": 1, "nobody": 1},
		Speeds:  map[string]float64{"b": 2},
		Budget:  time.Second,
		Seed:    -7,
	}
	client := newClient(t, Config{})
	got := must(client.Partition(background, []string{"x", "y", "z", "lost", "x"}, options))
	// Of the four ways to place x and y, the others finish at 4, 4.5 and 6.
	wantEqual(t, got.Opsets, []PartitionOpset{{"a", []string{"y"}, nil, 2, 3}, {"b", []string{"x", "z"}, nil, 7, 3.5}})
	wantEqual(t, []any{got.Makespan, got.LowerBound, got.Optimal, got.Unavailable}, []any{3.5, 3.5, true, []string{"lost"}})
	if len(got.Warnings) != 1 || !strings.Contains(got.Warnings[0], "nobody") || got.Algorithm == "" {
		t.Errorf("got %+v", got)
	}

	must(0, client.SetTopology(ring(3, 3)))
	wantEqual(t, must(client.Partition(background, numbered("\xff", 9), nil)).Makespan, 3.0)
	named := &PartitionOptions{Algorithm: "greedy", Epsilon: 0.5}
	wantEqual(t, must(client.Partition(background, numbered("k", 9), named)).Algorithm, "greedy")
	wantEqual(t, len(must(client.Partition(background, numbered("k", 9), &PartitionOptions{OpsetPrice: 100})).Opsets), 1)
	for _, wrong := range []PartitionOptions{{Costs: []float64{math.NaN()}}, {Costs: []float64{-1}}, {Bound: "?"}} {
		_, err := client.Partition(background, []string{"k"}, &wrong)
		wantError(t, err, ErrInvalid)
	}
}

func TestTheTopologyIsSentOnceAndAgainToAServiceThatLacksIt(t *testing.T) {
	relay, topology := newRelay(t), ring(5, 2)
	topology["servers"] = numbered(newClient(t, Config{}).cluster, 5) // Neither service has seen these.
	client := newClient(t, Config{URL: relay.URL + "/prefix/", Topology: topology, Token: "s3cret"})
	plan := func() { must(client.Plan(background, []string{"k"}, nil)) }
	plan()
	plan()
	relay.set(func() { relay.target = guardedURL(t) })
	plan()
	must(0, client.SetTopology(topology))
	plan()
	must(0, client.SetTopology(ring(2, 1)))
	plan()
	var byID []bool
	for _, request := range relay.seen() {
		_, isID := request.Topology.(string)
		byID = append(byID, isID)
	}
	wantEqual(t, byID, []bool{false, true, true, false, true, false})
	wantEqual(t, relay.connections.Load(), int32(1))
}

func TestASavedTopology(t *testing.T) {
	var saved json.RawMessage
	ask(t, "/v1/topology", ring(1, 1), &saved)
	client := newClient(t, Config{Topology: []byte("\ufeff" + string(saved) + "\r\n")})
	wantEqual(t, must(client.Plan(background, []string{"k"}, nil)).Opsets[0].Server, "s0")
}

func TestTheServicesRefusals(t *testing.T) {
	for name, test := range map[string]struct {
		token, topology string
		keys            []string
		options         Options
		want            error
	}{
		"right":        {token: "s3cret\n", topology: "main", keys: numbered("k", 50)},
		"no token":     {topology: "main", keys: []string{"k"}, want: ErrUnauthorized},
		"long, unread": {topology: "main", keys: numbered("k", 300_000), want: ErrUnauthorized},
		"wrong name":   {token: "s3cret", topology: "mian", keys: []string{"k"}, want: ErrUnknownTopology},
		"many keys":    {token: "s3cret", topology: "main", keys: numbered("k", 51), want: ErrTooLarge},
		"wrong key":    {"s3cret", "main", []string{"k"}, Options{KeyType: "int"}, ErrInvalid},
	} {
		t.Run(name, func(t *testing.T) {
			client := newClient(t, Config{URL: guardedURL(t), Token: test.token, Topology: test.topology})
			for range 2 {
				_, err := client.Plan(background, test.keys, &test.options)
				wantError(t, err, test.want)
				var refusal *Error
				if err != nil && (!errors.As(err, &refusal) || refusal.Detail == "" || refusal.Status/100 != 4) {
					t.Errorf("the error is %#v", err)
				}
			}
		})
	}
}

func TestWrongConfigurationsAreRefusedWithoutShowingSecrets(t *testing.T) {
	const url = "http://127.0.0.1:8000"
	for _, config := range []Config{
		{}, {URL: "127.0.0.1:8000"}, {URL: "ftp://127.0.0.1"}, {URL: "http://me:hunter2@127.0.0.1"},
		{URL: "http://me:hunter2@127.0.0.1:port"}, {URL: url + "?token=hunter2"}, {URL: url, TLS: new(tls.Config)},
		{URL: url, Token: "hunter2\r\nX: y"}, {URL: url, Timeout: -1}, {URL: url, Topology: []byte("{")},
	} {
		if _, err := New(config); err == nil || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%+v gave %v", config, err)
		}
	}
}

func TestTLS(t *testing.T) {
	relay := unstartedRelay(t)
	relay.EnableHTTP2, relay.TLS = true, &tls.Config{NextProtos: []string{"h2", "http/1.1"}}
	relay.StartTLS()
	_, err := newClient(t, Config{URL: relay.URL, Topology: ring(2, 1)}).Plan(background, []string{"k"}, nil)
	if !errors.Is(err, ErrUnavailable) || !errors.As(err, new(*tls.CertificateVerificationError)) {
		t.Errorf("an unknown certificate gave %v", err)
	}
	config := &tls.Config{RootCAs: x509.NewCertPool(), NextProtos: []string{"h2"}}
	config.RootCAs.AddCert(relay.Certificate())
	client := newClient(t, Config{URL: relay.URL, Topology: ring(2, 1), TLS: config})
	for range 3 {
		wantEqual(t, keysOf(must(client.Plan(background, []string{"k"}, nil))), []string{"k"})
	}
	wantEqual(t, relay.connections.Load(), int32(2))
}

func TestRetries(t *testing.T) {
	for name, test := range map[string]struct {
		handler  http.HandlerFunc
		want     error
		requests int
	}{
		"dropped":         {dropping, ErrUnavailable, 4},
		"overloaded":      {overloaded, ErrOverloaded, 4},
		"bad gateway":     {replying(502, "<html>"), ErrUnavailable, 4},
		"internal":        {replying(500, `{"code": "internal", "detail": "a fault"}`), ErrUnavailable, 1},
		"another site":    {replying(200, "<html>"), ErrUnavailable, 1},
		"another API":     {replying(200, `{"status": "ok"}`), ErrUnavailable, 1},
		"balancer's auth": {replying(401, ""), ErrUnauthorized, 1},
	} {
		t.Run(name, func(t *testing.T) {
			relay := newRelay(t)
			relay.answerWith(test.handler)
			client := newClient(t, Config{URL: relay.URL, Topology: ring(2, 1)})
			_, err := client.Plan(background, []string{"k"}, nil)
			wantError(t, err, test.want)
			wantEqual(t, len(relay.seen()), test.requests)
			if test.requests > 1 {
				relay.answerWith(func(w http.ResponseWriter, r *http.Request) { relay.answerWith(nil); test.handler(w, r) })
				must(client.Plan(background, []string{"k"}, nil))
			}
		})
	}
}

func TestConnectionsAreSharedAndThoseClosedWhileIdleCostNoRetry(t *testing.T) {
	relay := newRelay(t)
	client := newClient(t, Config{URL: relay.URL, Topology: ring(3, 2)})
	var group sync.WaitGroup
	for _, key := range numbered("k", 200) {
		group.Add(1)
		go func() {
			defer group.Done()
			if plan, err := client.Plan(background, []string{key}, nil); err != nil || keysOf(plan)[0] != key {
				t.Errorf("%s gave %+v, %v", key, plan, err)
			}
		}()
	}
	group.Wait()
	if opened := relay.connections.Load(); opened > maxConnections {
		t.Errorf("%d connections were opened", opened)
	}
	relay.CloseClientConnections()
	var refusals atomic.Int32
	relay.answerWith(func(w http.ResponseWriter, r *http.Request) {
		if refusals.Add(1) == maxRetries {
			relay.answerWith(nil)
		}
		overloaded(w, r)
	})
	must(client.Plan(background, []string{"k"}, nil))
}

func TestACallEndsWithItsContextOrItsTimeOut(t *testing.T) {
	relay := newRelay(t)
	ctx, cancel := context.WithCancel(background)
	relay.answerWith(func(w http.ResponseWriter, r *http.Request) { cancel(); hanging(w, r) })
	client := newClient(t, Config{URL: relay.URL, Topology: ring(2, 1), Timeout: time.Hour})
	_, err := client.Plan(ctx, []string{"k"}, nil)
	wantEqual(t, err, context.Canceled)

	ctx, stop := context.WithTimeout(background, 20*time.Millisecond)
	defer stop()
	_, err = client.Plan(ctx, []string{"k"}, nil)
	wantEqual(t, err, context.DeadlineExceeded)

	_, err = newClient(t, Config{URL: relay.URL, Timeout: 20 * time.Millisecond}).Plan(background, []string{"k"}, nil)
	wantError(t, err, ErrUnavailable)

	relay.answerWith(nil)
	wantEqual(t, keysOf(must(client.Plan(background, []string{"other"}, nil))), []string{"other"})
}

func TestAnAnswerWithoutExactlyTheKeysIsRefused(t *testing.T) {
	for name, edit := range map[string]func(opset map[string]any){
		"missing":       func(o map[string]any) { o["keys"], o["batches"] = []string{"a"}, nil },
		"twice":         func(o map[string]any) { o["keys"], o["batches"] = []string{"a", "b", "a"}, nil },
		"stray":         func(o map[string]any) { o["keys"], o["batches"] = []string{"c", "b"}, nil },
		"short batches": func(o map[string]any) { o["batches"] = [][]string{{"a"}} },
		"batched twice": func(o map[string]any) { o["batches"] = [][]string{{"a"}, {"a"}} },
		"no server":     func(o map[string]any) { delete(o, "server") },
	} {
		t.Run(name, func(t *testing.T) {
			relay := newRelay(t)
			relay.set(func() { relay.edit = func(_ sentRequest, answer map[string]any) { edit(opsetsOf(answer)[0]) } })
			client := newClient(t, Config{URL: relay.URL, Topology: ring(1, 1)})
			_, err := client.Plan(background, []string{"a", "b"}, &Options{MaxBatch: 1})
			wantError(t, err, ErrUnavailable)
			_, err = client.Partition(background, []string{"a", "b"}, nil)
			wantError(t, err, ErrUnavailable)
		})
	}
}

func TestHedgeKeepsThePlansTermsAndAvoidsTheLateServer(t *testing.T) {
	client := newClient(t, Config{})
	options := &Options{
		Replicas: func(key string) []string { return []string{"late", "down", "for " + key} },
		Prefer:   Preference{Servers: []string{"late"}},
		Down:     []string{"down"},
	}
	for range 20 {
		client.Report(must(client.Plan(background, []string{"a", "b"}, options)).Opsets[0], nil, nil)
	}
	late := must(client.Plan(background, []string{"a", "b"}, options)).Opsets[0]
	if late.Server != "late" || late.Overdue <= late.Expected || late.Expected <= 0 {
		t.Fatalf("got %+v", late)
	}
	options.Down[0] = "for a" // The plan has its own copy.
	var hedge *Plan
	eventually(t, "a hedge is given", func() bool {
		hedge = must(client.Hedge(background, late))
		return len(hedge.Opsets) > 0
	})
	wantEqual(t, keysOf(hedge), []string{"a", "b"})
	for _, opset := range hedge.Opsets {
		wantEqual(t, opset.Server, "for "+opset.Keys[0])
	}
	client.Report(late, nil, nil)
	wantEqual(t, len(must(client.Hedge(background, late)).Opsets), 0)
}
