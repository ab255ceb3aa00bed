package multiget

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"net/http"
	"net/url"
	"os"
	"strconv"
	"strings"
	"sync"
	"time"
	"unicode"
)

const (
	maxConnections = 64
	maxIdleTime    = 50 * time.Second // Balancers and NATs often drop a connection after a minute.
	maxKeptBuffer  = 256 << 10
	maxReplyBytes  = 256 << 20
)

// transport is HTTP/1.1 over kept-alive connections, on the caller's goroutine. An [http.Transport] passes each request
// through two more goroutines, which costs more CPU than all the rest of a plan: see BenchmarkNetHTTP.
type transport struct {
	url, address, prefix, headers string
	dial                          func(ctx context.Context, network, address string) (net.Conn, error)
	slots                         chan struct{} // It holds a value for each connection that is in use.

	mu     sync.Mutex
	idle   []*connection // The most recently used is last.
	closed bool
}

type connection struct {
	net.Conn
	limit    io.LimitedReader
	reader   *bufio.Reader
	request  []byte
	lastUsed time.Time
}

// Close does not send TLS's closing alert, since that write could wait on a peer that has stopped reading.
func (c *connection) Close() error {
	if secure, ok := c.Conn.(*tls.Conn); ok {
		return secure.NetConn().Close()
	}
	return c.Conn.Close()
}

func newTransport(rawURL, token string, config *tls.Config) (*transport, error) {
	// These messages do not quote the URL, since it might have a password in it.
	u, err := url.Parse(rawURL)
	switch {
	case err != nil || u.Hostname() == "" || u.Scheme != "http" && u.Scheme != "https":
		return nil, errors.New("multiget: URL must be like http://127.0.0.1:8000")
	case u.User != nil || u.RawQuery != "" || u.Fragment != "":
		return nil, errors.New("multiget: URL takes no user, password, query or fragment; give a token as Token")
	case config != nil && u.Scheme != "https":
		return nil, errors.New("multiget: TLS is given, so URL must begin with https://")
	}
	t := &transport{
		url:     rawURL,
		address: net.JoinHostPort(u.Hostname(), cmp.Or(u.Port(), "80")),
		prefix:  strings.TrimRight(u.EscapedPath(), "/"),
		headers: " HTTP/1.1\r\nHost: " + u.Host + "\r\nContent-Type: application/json\r\n",
		dial:    new(net.Dialer).DialContext,
		slots:   make(chan struct{}, maxConnections),
	}
	if u.Scheme == "https" {
		if config = config.Clone(); config != nil {
			config.NextProtos = nil // A configuration that net/http has used offers HTTP/2.
		}
		t.address = net.JoinHostPort(u.Hostname(), cmp.Or(u.Port(), "443"))
		t.dial = (&tls.Dialer{Config: config}).DialContext
	}
	if token = strings.TrimSpace(token); token != "" {
		if strings.ContainsFunc(token, unicode.IsControl) {
			return nil, errors.New("multiget: Token has a control character in it")
		}
		t.headers += "Authorization: Bearer " + token + "\r\n"
	}
	return t, nil
}

// post sends the pieces as one body, and puts the reply's body in reply.
func (t *transport) post(
	ctx context.Context, deadline time.Time, path string, reply *bytes.Buffer, pieces ...[]byte,
) (status int, err error) {
	if err := t.acquire(ctx, deadline); err != nil {
		return 0, err
	}
	defer func() { <-t.slots }()

	if conn := t.takeIdle(); conn != nil {
		status, err := t.exchange(ctx, deadline, conn, path, reply, pieces)
		if err == nil || errors.Is(err, os.ErrDeadlineExceeded) {
			return status, err
		}
		// The service may have closed it while it was idle, and then it has closed the older ones too.
		t.closeIdle()
	}
	dialing, cancel := context.WithDeadline(ctx, deadline)
	defer cancel()
	socket, err := t.dial(dialing, "tcp", t.address)
	if err != nil {
		return 0, err
	}
	conn := &connection{Conn: socket, limit: io.LimitedReader{R: socket}}
	conn.reader = bufio.NewReaderSize(&conn.limit, 16<<10)
	return t.exchange(ctx, deadline, conn, path, reply, pieces)
}

// acquire waits until fewer than maxConnections are in use.
func (t *transport) acquire(ctx context.Context, deadline time.Time) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	select {
	case t.slots <- struct{}{}:
		return nil
	default:
	}
	ctx, cancel := context.WithDeadline(ctx, deadline)
	defer cancel()
	select {
	case t.slots <- struct{}{}:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// exchange writes a request and reads its reply. It then keeps the connection or closes it.
func (t *transport) exchange(
	ctx context.Context, deadline time.Time, conn *connection, path string, reply *bytes.Buffer, pieces [][]byte,
) (int, error) {
	conn.SetDeadline(deadline)
	stop := context.AfterFunc(ctx, func() { conn.SetDeadline(time.Unix(1, 0)) })
	reusable := false
	defer func() {
		if stopped := stop(); !stopped || !reusable || !t.putIdle(conn) {
			conn.Close()
		}
	}()

	conn.request = t.appendRequest(conn.request[:0], path, pieces)
	_, writeErr := conn.Write(conn.request)
	if cap(conn.request) > maxKeptBuffer {
		conn.request = nil
	}
	// A refusal may come before the request was read to its end, so there can be a reply after a failed write.
	conn.limit.N = maxReplyBytes
	status, keepAlive, err := readReply(conn.reader, reply)
	if err != nil {
		return 0, cmp.Or(writeErr, err)
	}
	// After any other status the request may be partly unread, or a balancer should be left to choose again.
	switch status {
	case http.StatusOK, http.StatusConflict, http.StatusUnprocessableEntity:
		reusable = writeErr == nil && keepAlive && conn.reader.Buffered() == 0
	}
	return status, nil
}

func (t *transport) appendRequest(b []byte, path string, pieces [][]byte) []byte {
	length := 0
	for _, piece := range pieces {
		length += len(piece)
	}
	for _, text := range [...]string{"POST ", t.prefix, path, t.headers, "Content-Length: "} {
		b = append(b, text...)
	}
	b = append(strconv.AppendInt(b, int64(length), 10), "\r\n\r\n"...)
	for _, piece := range pieces {
		b = append(b, piece...)
	}
	return b
}

// takeIdle returns the connection that was used last, or nil. It closes those that have been idle for too long.
func (t *transport) takeIdle() *connection {
	t.mu.Lock()
	defer t.mu.Unlock()
	for len(t.idle) > 0 && time.Since(t.idle[0].lastUsed) > maxIdleTime {
		t.idle[0].Close()
		t.idle = t.idle[1:]
	}
	if len(t.idle) == 0 {
		return nil
	}
	conn := t.idle[len(t.idle)-1]
	t.idle = t.idle[:len(t.idle)-1]
	return conn
}

// putIdle reports whether the connection is kept.
func (t *transport) putIdle(conn *connection) bool {
	conn.lastUsed = time.Now()
	t.mu.Lock()
	defer t.mu.Unlock()
	if !t.closed {
		t.idle = append(t.idle, conn)
	}
	return !t.closed
}

func (t *transport) closeIdle() {
	t.mu.Lock()
	idle := t.idle
	t.idle = nil
	t.mu.Unlock()
	for _, conn := range idle {
		conn.Close()
	}
}

// close closes the idle connections now, and each of the others when its call ends.
func (t *transport) close() {
	t.mu.Lock()
	t.closed = true
	t.mu.Unlock()
	t.closeIdle()
}
