// Package multiget is a client of the multiget service, which splits a multi-get over the replicas that hold its keys.
//
// Most programs need only a [Reader]: it plans, reads, reports, hedges and retries, given a function that reads some
// keys from one server. A program with a loop of its own calls [Client.Plan], [Client.Report] and [Client.Hedge], and
// one that knows its costs and loads calls [Client.Partition].
package multiget

import (
	"bytes"
	"cmp"
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net/http"
	"sync"
	"sync/atomic"
	"time"
)

// Config says where the service is and which cluster it plans for. Only URL is required.
type Config struct {
	// URL is the service's, such as "http://127.0.0.1:8000". It may have a path, for a balancer that routes by prefix.
	URL string
	// Topology is a name that the service was started with, the []byte of a file from `multiget topology --json`, or
	// anything that encoding/json writes as a topology. Leave it out if every call has [Options.Replicas].
	Topology any
	// Cluster is a label. Callers that give the same one share what the service learns. The default is "default".
	Cluster string
	// Token is sent as a bearer token.
	Token string
	// TLS is for an https URL. With none, the service is checked against the system's certificates.
	TLS *tls.Config
	// Timeout limits one call to the service, retries included. The default is one second.
	Timeout time.Duration
	// Logger gets the service's warnings, and a line when the service goes away or returns. The default is
	// [slog.Default].
	Logger *slog.Logger
}

// A Client calls the service for one cluster. It is safe for concurrent use: make one and share it.
type Client struct {
	cluster   string
	timeout   time.Duration
	transport *transport
	topology  atomic.Pointer[topology]
	reports   reportQueue
	breaker   breaker
	log       throttledLog

	closeOnce sync.Once
	open      context.Context // It ends when the client is closed.
	markClose context.CancelFunc
}

// topology is the JSON of a topology or of its name, and the JSON of its id once an answer has given that.
type topology struct {
	whole []byte
	named bool
	id    atomic.Pointer[[]byte]
}

// New checks the configuration and returns a client, which connects on its first call.
func New(config Config) (*Client, error) {
	if config.Timeout < 0 {
		return nil, fmt.Errorf("multiget: Timeout is %v; it must not be negative", config.Timeout)
	}
	transport, err := newTransport(config.URL, config.Token, config.TLS)
	if err != nil {
		return nil, err
	}
	c := &Client{
		cluster:   cmp.Or(config.Cluster, "default"),
		timeout:   cmp.Or(config.Timeout, time.Second),
		transport: transport,
		log:       throttledLog{logger: config.Logger},
	}
	if err := c.SetTopology(config.Topology); err != nil {
		return nil, err
	}
	c.reports.flush = c.flushDue
	c.open, c.markClose = context.WithCancel(context.Background())
	return c, nil
}

// SetTopology replaces [Config.Topology] from the next call on. What the service knows of each server is kept.
func (c *Client) SetTopology(value any) error {
	if text, ok := value.([]byte); ok {
		value = json.RawMessage(bytes.TrimPrefix(text, []byte("\ufeff")))
	}
	whole, err := json.Marshal(value)
	if err != nil {
		return fmt.Errorf("multiget: the topology cannot be written as JSON: %w", err)
	}
	var saved struct{ Topology json.RawMessage } // `multiget topology --json` prints this.
	if json.Unmarshal(whole, &saved) == nil && saved.Topology != nil {
		whole = saved.Topology
	}
	if current := c.topology.Load(); current == nil || !bytes.Equal(current.whole, whole) {
		c.topology.Store(&topology{whole: whole, named: whole[0] == '"'})
	}
	return nil
}

// Close sends the last reports and closes the connections. Later calls return [ErrClosed].
func (c *Client) Close() error {
	c.closeOnce.Do(func() {
		c.markClose()
		c.flushAll()
		c.transport.close()
	})
	return nil
}

const (
	maxRetries = 3
	firstPause = 20 * time.Millisecond
)

// A call is one request to the service, which may be sent several times.
type call struct {
	path     string
	fields   []byte    // The members of the JSON object, all but "topology".
	topology *topology // It is nil if the request needs none.
	keys     keyset    // The keys that the answer may speak of.
	timeout  time.Duration
	failFast bool // The caller has something better to do than to wait for a retry.
	reply    bytes.Buffer
}

var calls = sync.Pool{New: func() any { return new(call) }}

// emptyCall reuses the buffers of an earlier call.
func emptyCall(path string, timeout time.Duration) *call {
	call := calls.Get().(*call)
	call.path, call.timeout = path, timeout
	return call
}

func (c *call) release() {
	if cap(c.fields) <= maxKeptBuffer && c.reply.Cap() <= maxKeptBuffer {
		*c = call{fields: c.fields[:0], reply: c.reply}
		calls.Put(c)
	}
}

var errTimeout = errors.New("no answer in time")

// do sends the request until it has an answer, and then releases the call. Every route is safe to repeat, since a
// repeated report does no harm.
func (c *Client) do(ctx context.Context, call *call) (*answer, error) {
	defer call.release()
	deadline := time.Now().Add(call.timeout)
	var id *[]byte
	if call.topology != nil {
		id = call.topology.id.Load()
	}
	for failures := 0; ; {
		answer, retry, err := c.send(ctx, call, id, deadline)
		switch {
		case err == nil:
			return answer, nil
		case ctx.Err() != nil:
			return nil, ctx.Err()
		case id != nil && errors.Is(err, ErrUnknownTopology):
			id = nil
			continue
		case !retry || failures == maxRetries:
			return nil, err
		}
		// The first retry is at once, since a balancer has another instance, unless the service has said it is full.
		if failures > 0 || errors.Is(err, ErrOverloaded) {
			pause := jitter(firstPause << max(failures-1, 0))
			if call.failFast || time.Until(deadline) <= pause {
				return nil, err
			}
			if !sleep(ctx, pause) {
				return nil, ctx.Err()
			}
		}
		failures++
	}
}

// send makes one try, with the topology's id if it is given one. After an error it says whether another might succeed.
func (c *Client) send(ctx context.Context, call *call, id *[]byte, deadline time.Time) (_ *answer, retry bool, _ error) {
	topology := []byte("null")
	if id != nil {
		topology = *id
	} else if call.topology != nil {
		topology = call.topology.whole
	}
	body := &call.reply
	status, err := c.transport.post(ctx, deadline, call.path, body,
		[]byte(`{"topology":`), topology, call.fields, []byte("}"))
	if err != nil {
		if !time.Now().Before(deadline) {
			if call.timeout >= c.timeout {
				c.transport.closeIdle() // If the host has vanished, each of them would cost a time-out too.
			}
			return nil, false, c.unavailable(errTimeout)
		}
		var untrusted *tls.CertificateVerificationError
		return nil, !errors.As(err, &untrusted), c.unavailable(err)
	}
	if status != http.StatusOK {
		retry := status == http.StatusBadGateway || status == http.StatusServiceUnavailable
		return nil, retry, c.refusal(status, body.Bytes())
	}
	answer, err := decodeAnswer(body.Bytes(), call.keys)
	if err != nil {
		return nil, false, c.unavailable(err)
	}
	if id == nil && call.topology != nil && !call.topology.named && len(answer.topologyID) > 0 {
		id := appendString(nil, string(answer.topologyID))
		call.topology.id.Store(&id)
	}
	for _, warning := range answer.warnings {
		c.log.print(slog.LevelWarn, "multiget: the service gave a warning", warning)
	}
	return answer, false, nil
}

// jitter returns a random time between half of d and d.
func jitter(d time.Duration) time.Duration {
	return d/2 + rand.N(d/2)
}

// sleep reports whether the time passed before the context ended.
func sleep(ctx context.Context, d time.Duration) bool {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-timer.C:
		return true
	case <-ctx.Done():
		return false
	}
}
