package multiget

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"log"
	"log/slog"
	"math/rand/v2"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

// patient is a time-out that a test never expects to reach.
const patient = time.Minute

var background = context.Background()

// serviceURL is that of a real service, which tests/go starts. To run these tests by hand, start one yourself.
func serviceURL(t testing.TB) string { return fromEnvironment(t, "TEST_SERVICE_URL") }

// guardedURL is that of a second one, with the token "s3cret", a limit of 50 keys, and ring(4, 2) named "main".
func guardedURL(t testing.TB) string { return fromEnvironment(t, "TEST_GUARDED_URL") }

func fromEnvironment(t testing.TB, name string) string {
	value := os.Getenv(name)
	if value == "" {
		t.Skipf("%s is not set; `pytest tests/go` starts the service and sets it", name)
	}
	return value
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func numbered(prefix string, count int) []string {
	names := make([]string, count)
	for i := range names {
		names[i] = fmt.Sprint(prefix, i)
	}
	return names
}

func sorted(keys []string) []string { return slices.Sorted(slices.Values(keys)) }

func ring(servers, copies int) map[string]any {
	return map[string]any{"kind": "ring", "servers": numbered("s", servers), "replication": copies}
}

// newClient gives the client a cluster label of its own, so that no test learns from another.
func newClient(t testing.TB, config Config) *Client {
	if config.URL == "" {
		config.URL = serviceURL(t)
	}
	if config.Timeout == 0 {
		config.Timeout = patient
	}
	if config.Logger == nil {
		config.Logger = slog.New(slog.NewTextHandler(io.Discard, nil))
	}
	config.Cluster = fmt.Sprint("go-", rand.Uint64())
	client := must(New(config))
	t.Cleanup(func() { client.Close() })
	return client
}

func eventually(t testing.TB, what string, condition func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patient); !condition(); time.Sleep(2 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("never true: %s", what)
		}
	}
}

// ask calls the service by net/http and encoding/json, and so by none of the client's code.
func ask(t testing.TB, path string, request, answer any) {
	t.Helper()
	var response *http.Response
	if request == nil {
		response = must(http.Get(serviceURL(t) + path))
	} else {
		response = must(http.Post(serviceURL(t)+path, "application/json", bytes.NewReader(must(json.Marshal(request)))))
	}
	defer response.Body.Close()
	if body := must(io.ReadAll(response.Body)); response.StatusCode != 200 || json.Unmarshal(body, answer) != nil {
		t.Fatalf("%s gave %d: %s", path, response.StatusCode, body)
	}
}

func locate(t testing.TB, topology any, keys []string) map[string][]string {
	var answer struct{ Replicas [][]string }
	ask(t, "/v1/locate", map[string]any{"topology": topology, "keys": keys}, &answer)
	replicas := map[string][]string{}
	for i, key := range keys {
		replicas[key] = answer.Replicas[i]
	}
	return replicas
}

type learnedServer struct {
	Server, State string
	BaseMS        *float64 `json:"base_ms"`
	MSPerMB       *float64 `json:"ms_per_mb"`
}

func learned(t testing.TB, client *Client, server string) learnedServer {
	var answer struct{ Servers []learnedServer }
	ask(t, "/v1/clusters/"+client.cluster, nil, &answer)
	return answer.Servers[slices.IndexFunc(answer.Servers, func(s learnedServer) bool { return s.Server == server })]
}

type sentReport struct {
	Ticket int64
	Server string
	TookMS float64 `json:"took_ms"`
	Keys   []string
	Sizes  []*int
	Failed bool
}

type sentRequest struct {
	Topology any
	Keys     []string
	Reports  []sentReport
	Late     *sentReport
}

// A relay stands before the real service as a balancer would. It records the requests, and can be made to misbehave.
type relay struct {
	*httptest.Server
	connections atomic.Int32

	mu        sync.Mutex
	target    string
	intercept http.HandlerFunc                                 // If it is set, it answers in the service's place.
	edit      func(request sentRequest, answer map[string]any) // If it is set, it may change each answer.
	requests  []sentRequest
}

func newRelay(t testing.TB) *relay {
	r := unstartedRelay(t)
	r.Start()
	return r
}

func unstartedRelay(t testing.TB) *relay {
	r := &relay{target: serviceURL(t)}
	r.Server = httptest.NewUnstartedServer(r)
	r.Config.ErrorLog = log.New(io.Discard, "", 0)
	r.Config.ConnState = func(_ net.Conn, state http.ConnState) {
		if state == http.StateNew {
			r.connections.Add(1)
		}
	}
	t.Cleanup(r.Close)
	return r
}

func (r *relay) ServeHTTP(w http.ResponseWriter, incoming *http.Request) {
	body := must(io.ReadAll(incoming.Body))
	var request sentRequest
	must(0, json.Unmarshal(body, &request))
	r.mu.Lock()
	r.requests = append(r.requests, request)
	target, intercept, edit := r.target, r.intercept, r.edit
	r.mu.Unlock()
	if intercept != nil {
		intercept(w, incoming)
		return
	}
	outgoing := must(http.NewRequest("POST", target+strings.TrimPrefix(incoming.URL.Path, "/prefix"), bytes.NewReader(body)))
	outgoing.Header = incoming.Header
	response := must(http.DefaultClient.Do(outgoing))
	defer response.Body.Close()
	body = must(io.ReadAll(response.Body))
	if edit != nil && response.StatusCode == 200 {
		var answer map[string]any
		must(0, json.Unmarshal(body, &answer))
		edit(request, answer)
		body = must(json.MarshalIndent(answer, "", "\t"))
	}
	w.WriteHeader(response.StatusCode)
	w.Write(body) // A long one goes in chunks.
}

func (r *relay) set(change func()) {
	r.mu.Lock()
	defer r.mu.Unlock()
	change()
}

func (r *relay) answerWith(handler http.HandlerFunc) { r.set(func() { r.intercept = handler }) }

func (r *relay) seen() (requests []sentRequest) {
	r.set(func() { requests = slices.Clone(r.requests) })
	return requests
}

func (r *relay) reports() (reports []sentReport) {
	for _, request := range r.seen() {
		reports = append(reports, request.Reports...)
	}
	return reports
}

func count[T any](items []T, matches func(T) bool) (n int) {
	for _, item := range items {
		if matches(item) {
			n++
		}
	}
	return n
}

func hasKeys(request sentRequest) bool { return len(request.Keys) > 0 }

func replying(status int, body string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		w.WriteHeader(status)
		io.WriteString(w, body)
	}
}

func hanging(_ http.ResponseWriter, request *http.Request) { <-request.Context().Done() }

func dropping(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) }

var overloaded = replying(503, `{"code": "overloaded", "detail": "the service is full"}`)

func opsetsOf(answer map[string]any) (opsets []map[string]any) {
	for _, opset := range answer["opsets"].([]any) {
		opsets = append(opsets, opset.(map[string]any))
	}
	return opsets
}

// logBuffer is a log that a test may read while it is written.
type logBuffer struct {
	mu   sync.Mutex
	text strings.Builder
}

func (b *logBuffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.Write(p)
}

func (b *logBuffer) count(text string) int {
	b.mu.Lock()
	defer b.mu.Unlock()
	return strings.Count(b.text.String(), text)
}

func (b *logBuffer) logger() *slog.Logger { return slog.New(slog.NewTextHandler(b, nil)) }
