package multiget

import (
	"context"
	"slices"
	"strconv"
	"sync/atomic"
	"time"
)

// A Plan gives each distinct key to one opset, or lists it as unavailable. Its times are estimates.
type Plan struct {
	// Opsets has one opset for each server to ask. Read them all at once, and report every one.
	Opsets []*Opset
	// Expected is the latest of the opsets' expected times.
	Expected time.Duration
	// Unavailable has the keys with no live replica. They are not misses.
	Unavailable []string
	// Warnings tell of what the service passed over, such as an unknown server or a wrong report. They are also logged.
	Warnings []string

	unavailable []int
}

// An Opset is what to read from one server. Its times count from when the plan arrived.
type Opset struct {
	Server string
	// Keys are in the order of the request.
	Keys []string
	// Batches has the same keys, in a list for each command. It is set for Redis, where a batch is of one slot, and with
	// [Options.MaxBatch].
	Batches [][]string
	// Expected is when the reply should be in. It is 0 until any read has been reported.
	Expected time.Duration
	// Overdue is when to ask for a hedge. It is 0 if a hedge could not help.
	Overdue time.Duration

	// Reports and hedges go by these, so that a caller may change the fields above.
	planned  *answerOpset
	terms    *terms
	arrived  time.Time
	reported atomic.Bool
}

// terms are what a plan and its hedges have in common.
type terms struct {
	keyset
	options Options
}

func newTerms(keys []string, options *Options) *terms {
	t := new(terms)
	if options != nil {
		t.options = *options
		t.options.Down = slices.Clone(options.Down)
		t.options.Servers = slices.Clone(options.Servers)
		t.options.Prefer.Servers = slices.Clone(options.Prefer.Servers)
	}
	t.keyset = newKeyset(keys, t.options.KeyType)
	return t
}

// Plan gives each key to one of its replicas, by what the reports have shown. After a failed read, plan its keys again
// with that server in [Options.Down].
func (c *Client) Plan(ctx context.Context, keys []string, options *Options) (*Plan, error) {
	t := newTerms(keys, options)
	return c.plan(ctx, planRequest{terms: t, rows: t.allRows(), timeout: c.timeout})
}

// Hedge plans the keys of an overdue opset on other servers. The plan has no opsets if a hedge would do harm, and it is
// then right to ask again later. It leaves out any key that has no other live replica. Use the first reply for each
// key, and report both reads.
func (c *Client) Hedge(ctx context.Context, late *Opset) (*Plan, error) {
	if late.terms == nil || late.reported.Load() {
		return new(Plan), nil
	}
	return c.plan(ctx, planRequest{terms: late.terms, rows: late.planned.rows, late: late, timeout: c.timeout})
}

type planRequest struct {
	terms    *terms
	rows     []int
	failed   []string // These servers are down too.
	late     *Opset   // It is set for a hedge.
	timeout  time.Duration
	failFast bool
}

func (c *Client) plan(ctx context.Context, request planRequest) (*Plan, error) {
	if c.open.Err() != nil {
		return nil, ErrClosed
	}
	t, options := request.terms, request.terms.options
	if request.failed != nil {
		options.Down = slices.Concat(options.Down, request.failed)
	}
	call := c.newCall("/v1/plan", t.keyset, request.rows, &options)
	call.timeout, call.failFast = request.timeout, request.failFast
	if late := request.late; late != nil {
		call.fields = append(late.appendIdentity(append(call.fields, `,"late":`...)), '}')
	}
	reports := c.reports.take()
	call.fields = c.appendReports(call.fields, reports)

	answer, err := c.do(ctx, call)
	if err != nil {
		c.reports.putBack(reports)
		return nil, err
	}
	if answer.missing > 0 && request.late == nil {
		return nil, c.unavailable(errWrongKeys)
	}

	plan := &Plan{
		Opsets:      make([]*Opset, len(answer.opsets)),
		Expected:    answer.expected,
		Unavailable: t.keysAt(answer.unavailable),
		Warnings:    answer.warnings,
		unavailable: answer.unavailable,
	}
	opsets, now := make([]Opset, len(answer.opsets)), time.Now()
	for i := range answer.opsets {
		planned := &answer.opsets[i]
		opsets[i] = Opset{
			Server:   planned.server,
			Keys:     t.keysAt(planned.rows),
			Batches:  t.batchesAt(planned.batches),
			Expected: planned.expected,
			Overdue:  planned.overdue,
			planned:  planned,
			terms:    t,
			arrived:  now,
		}
		plan.Opsets[i] = &opsets[i]
	}
	return plan, nil
}

// appendIdentity opens a JSON object, and writes the members by which the service knows the opset.
func (o *Opset) appendIdentity(b []byte) []byte {
	b = strconv.AppendInt(append(b, `{"ticket":`...), o.planned.ticket, 10)
	return appendString(append(b, `,"server":`...), o.planned.server)
}
