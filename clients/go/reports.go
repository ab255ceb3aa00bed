package multiget

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strconv"
	"sync"
	"time"
)

// Miss stands for the size of a key that the server does not have.
const Miss = -1

const (
	// A report waits this long for a plan to take it along, and then goes by itself.
	reportDelay = 20 * time.Millisecond
	// A request takes reports until it has this many bytes of them, so that the service still takes it for a small one.
	reportBytesPerRequest = 32 << 10
	// Past this many reports, the oldest are dropped.
	maxQueuedReports = 8192
	// A report's keys only help a worker that did not make the plan, so they are left out past this many bytes.
	maxReportedKeyBytes = 16 << 10
)

// Report tells the service how the read of an opset went. Call it as soon as the read ends, since it takes the time.
// It never waits: the report goes with the next plan, or within 20 ms. Only an opset's first report counts.
//
// If the read succeeded, err is nil, and sizes is nil or has the bytes of each key, or [Miss], in the order in which
// the plan gave the keys. Any other err says that the server failed, unless it is [context.Canceled] or is marked by
// [Permanent]. Use one of those for an opset that was not read, too.
func (c *Client) Report(opset *Opset, sizes []int, err error) {
	if opset.terms == nil || opset.reported.Swap(true) || c.open.Err() != nil {
		return
	}
	now, planned := time.Now(), opset.planned
	took := now.Sub(opset.arrived)
	b := opset.appendIdentity(make([]byte, 0, 96+len(planned.server)+24*len(planned.rows)))
	switch {
	case err == nil:
		if withKeys := opset.terms.appendKeys(b, planned.rows); len(withKeys) <= maxReportedKeyBytes {
			b = withKeys
		}
		if len(sizes) == len(planned.rows) {
			b = appendList(append(b, `,"sizes":`...), sizes, appendSize)
		} else if sizes != nil {
			c.log.print(slog.LevelWarn, "multiget: a report's sizes were left out", "there must be one for each key")
		}
	case errors.Is(err, context.Canceled) || isPermanent(err):
		// The service takes a server with an unreported opset for silent, which is true only if the opset is late.
		// Otherwise it is told the time that it expected, from which it learns nothing.
		if took > max(planned.expected, planned.overdue) {
			return
		}
		took = max(took, planned.expected)
	default:
		b = append(b, `,"failed":true`...)
	}
	// Nanoseconds with an exponent are exact, and are quicker to write than a fraction.
	b = append(strconv.AppendInt(append(b, `,"took_ms":`...), took.Nanoseconds(), 10), "e-6}"...)
	c.reports.add(report{b, now.Add(reportDelay)})
}

func appendSize(b []byte, size int) []byte {
	if size < 0 {
		return append(b, "null"...)
	}
	return strconv.AppendInt(b, int64(size), 10)
}

func (c *Client) appendReports(b []byte, reports []report) []byte {
	b = appendString(append(b, `,"cluster":`...), c.cluster)
	return appendList(append(b, `,"reports":`...), reports, func(b []byte, r report) []byte { return append(b, r.json...) })
}

// sendReports makes a request that has no keys.
func (c *Client) sendReports(ctx context.Context, reports []report) error {
	call := emptyCall("/v1/plan", c.timeout)
	call.fields, call.failFast = c.appendReports(call.fields, reports), true
	_, err := c.do(ctx, call)
	return err
}

// flushDue sends the reports that no plan has taken in time.
func (c *Client) flushDue() {
	c.reports.sending.Lock()
	defer c.reports.sending.Unlock()
	for c.open.Err() == nil && c.reports.dueOrRearm() {
		c.flush(context.Background(), c.reports.take())
	}
}

// flushAll waits for a flush that is under way, and sends the rest within the client's time-out.
func (c *Client) flushAll() {
	ctx, cancel := context.WithTimeout(context.Background(), c.timeout)
	defer cancel()
	c.reports.sending.Lock()
	defer c.reports.sending.Unlock()
	for reports := c.reports.take(); reports != nil && ctx.Err() == nil; reports = c.reports.take() {
		c.flush(ctx, reports)
	}
}

func (c *Client) flush(ctx context.Context, reports []report) {
	if reports == nil {
		return
	}
	var refusal *Error
	if err := c.sendReports(ctx, reports); isAway(err) {
		c.reports.clear() // They would be stale by the time that the service is back.
	} else if errors.As(err, &refusal) {
		detail := fmt.Sprintf("HTTP %d, %s", refusal.Status, refusal.Code) // Its own detail may quote a key.
		c.log.print(slog.LevelWarn, "multiget: the service refused some reports", detail)
	}
}

type report struct {
	json []byte
	due  time.Time
}

// A reportQueue holds reports, oldest first, until a plan takes them or its timer has them flushed.
type reportQueue struct {
	flush   func()     // The timer calls it. It must go on until dueOrRearm is false.
	sending sync.Mutex // It is held during a flush.

	mu      sync.Mutex
	reports []report
	armed   bool // The timer is running, or the flush that it started is.
}

func (q *reportQueue) add(r report) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.reports == nil {
		q.reports = make([]report, 0, 8)
	} else if len(q.reports) >= maxQueuedReports {
		q.reports = q.reports[1:]
	}
	q.reports = append(q.reports, r)
	q.arm()
}

// putBack is for reports that came with a plan that failed, through no fault of theirs.
func (q *reportQueue) putBack(reports []report) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.reports = slices.Concat(reports, q.reports)
	q.arm()
}

// take returns one request's worth, or nil.
func (q *reportQueue) take() []report {
	q.mu.Lock()
	defer q.mu.Unlock()
	count := 0
	for size := 0; count < len(q.reports) && size < reportBytesPerRequest; count++ {
		size += len(q.reports[count].json)
	}
	taken := q.reports[:count:count]
	if q.reports = q.reports[count:]; len(q.reports) == 0 {
		q.reports = nil
	}
	return taken
}

func (q *reportQueue) clear() {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.reports = nil
}

// dueOrRearm reports whether the oldest report is due. If it is not, the timer is set for it.
func (q *reportQueue) dueOrRearm() bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(q.reports) > 0 && time.Until(q.reports[0].due) <= 0 {
		return true
	}
	q.armed = false
	q.arm()
	return false
}

func (q *reportQueue) arm() {
	if !q.armed && len(q.reports) > 0 {
		q.armed = true
		time.AfterFunc(time.Until(q.reports[0].due), q.flush)
	}
}
