package multiget

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"time"
)

// A scheduler is one multi-get. The caller's goroutine owns its state. Whatever has to wait is a task on another
// goroutine, which sends back its outcome.
type scheduler[V any] struct {
	reader *Reader[V]
	terms  *terms

	found    map[string]V
	answered []bool // By row.
	left     int    // The number of rows that are not answered.
	tasks    []*task
	failed   []string // The servers that have failed or stalled.
	causes   []error  // Why they did.

	taskContext context.Context // It outlives a multi-get that succeeds, until the last task ends.
	cancelTasks context.CancelFunc
	running     atomic.Int32 // The number of tasks, and 1 for the caller.
	deadline    time.Time
	outcomes    chan outcome[V]
	finished    chan struct{}
}

type taskKind int

const (
	attempt      taskKind = iota // It reads an opset.
	planning                     // It asks for a plan, or else reads by the fallback.
	hedgeRequest                 // It asks for a hedge.
)

type task struct {
	kind    taskKind
	rows    []int  // The rows that it is to answer. A hedge request has none.
	opset   *Opset // An attempt has one.
	hedgeOf *task  // It is set for a hedge request, and for the attempts that come of it.
	ended   bool
	stalled bool // Its rows have been asked of others, though its reply is still welcome.
	// These are zero when there is nothing to do.
	hedgeAt, stallAt time.Time
}

// An outcome has an error, or else a plan, or else what was found.
type outcome[V any] struct {
	task  *task
	err   error
	plan  *Plan
	found map[string]V
}

func newScheduler[V any](ctx context.Context, reader *Reader[V], keys []string) *scheduler[V] {
	terms := newTerms(keys, &reader.Options)
	s := &scheduler[V]{
		reader:   reader,
		terms:    terms,
		found:    make(map[string]V, len(terms.keys)),
		answered: make([]bool, len(terms.keys)),
		left:     len(terms.keys),
		outcomes: make(chan outcome[V]),
		finished: make(chan struct{}),
	}
	s.deadline, _ = ctx.Deadline()
	s.taskContext, s.cancelTasks = context.WithDeadline(context.WithoutCancel(ctx), s.deadline)
	s.running.Store(1)
	return s
}

func (s *scheduler[V]) run(ctx context.Context) (map[string]V, error) {
	defer s.release()
	defer close(s.finished)

	// The first plan is made here, since there is nothing else to wait for yet.
	first := &task{kind: planning, rows: s.terms.allRows()}
	result := s.planOrFallBack(ctx, first.rows, nil)
	result.task = first
	err := s.settle(result)

	timer := time.NewTimer(time.Hour)
	defer timer.Stop()
	var due time.Time
	for err == nil && s.left > 0 {
		if next := s.nextDue(); !next.Equal(due) {
			due = next
			timer.Reset(time.Until(due))
		}
		select {
		case result := <-s.outcomes:
			err = s.settle(result)
		case <-timer.C:
			due = time.Time{}
			s.tick()
		case <-ctx.Done():
			err = ctx.Err()
		}
	}
	if err == nil {
		return s.found, nil
	}
	s.cancelTasks()
	if expired(ctx) {
		<-ctx.Done()
		return nil, s.withCauses(ctx.Err())
	}
	return nil, err
}

// withCauses adds what went wrong with each server.
func (s *scheduler[V]) withCauses(err error) error {
	for _, cause := range s.causes {
		err = fmt.Errorf("%w; %w", err, cause)
	}
	return err
}

func (s *scheduler[V]) planOrFallBack(ctx context.Context, rows []int, failed []string) outcome[V] {
	plan, err := s.reader.plan(ctx, planRequest{terms: s.terms, rows: rows, failed: failed})
	if s.reader.Fallback == nil || !isAway(err) {
		return outcome[V]{plan: plan, err: err}
	}
	found, err := s.reader.Fallback(ctx, s.terms.keysAt(rows))
	return outcome[V]{found: found, err: err}
}

// start runs a task on a goroutine of its own.
func (s *scheduler[V]) start(t *task, work func(context.Context) outcome[V]) {
	s.tasks = append(s.tasks, t)
	s.running.Add(1)
	go func() {
		// This stands if the work ends its goroutine, so that its keys are not taken for misses.
		result := outcome[V]{err: errGoexit}
		defer func() {
			if value := recover(); value != nil {
				result.err = panicError(value)
			}
			result.task = t
			select {
			case s.outcomes <- result:
			case <-s.finished:
				s.discard(result.plan)
			}
			s.release()
		}()
		result = work(s.taskContext)
	}()
}

var errGoexit = Permanent(errors.New("multiget: a read ended its goroutine"))

func (s *scheduler[V]) release() {
	if s.running.Add(-1) == 0 {
		s.cancelTasks()
	}
}

// discard tells the service not to wait for a plan's opsets.
func (s *scheduler[V]) discard(plan *Plan) {
	if plan != nil {
		for _, opset := range plan.Opsets {
			s.reader.Client.Report(opset, nil, context.Canceled)
		}
	}
}

// settle takes in the outcome of a task. An error ends the multi-get.
func (s *scheduler[V]) settle(result outcome[V]) error {
	t := result.task
	t.ended = true
	switch {
	case t.kind == hedgeRequest:
		s.hedged(t.hedgeOf, result.plan, result.err)
	case result.plan != nil:
		// A stalled attempt may yet answer a key that has no other replica.
		if lost := s.uncovered(result.plan.unavailable, true); len(lost) > 0 {
			s.discard(result.plan)
			return s.withCauses(fmt.Errorf("%w (%d of %d keys)", ErrNoReplica, len(lost), len(s.answered)))
		}
		s.startAttempts(result.plan, nil)
	case result.err == nil:
		s.accept(t.rows, result.found)
	case t.kind == planning || isPermanent(result.err):
		if len(s.uncovered(t.rows, true)) > 0 {
			return s.withCauses(result.err)
		}
	default:
		s.giveUpOn(t, result.err)
		if late := t.hedgeOf; late != nil && !late.ended && !late.stalled {
			s.giveUpOn(late, errStalled) // It gets no second hedge, so it is not waited for.
		}
	}
	return nil
}

// accept keeps the first reply for each row, and nothing that the read was not asked for.
func (s *scheduler[V]) accept(rows []int, found map[string]V) {
	for _, row := range rows {
		if !s.answered[row] {
			s.answered[row] = true
			s.left--
			if value, ok := found[s.terms.keys[row]]; ok {
				s.found[s.terms.keys[row]] = value
			}
		}
	}
}

func (s *scheduler[V]) startAttempts(plan *Plan, hedgeOf *task) {
	now := time.Now()
	for _, opset := range plan.Opsets {
		t := &task{kind: attempt, rows: opset.planned.rows, opset: opset, hedgeOf: hedgeOf}
		t.stallAt = now.Add(s.deadline.Sub(now) / 2)
		if opset.Overdue > 0 && hedgeOf == nil && !s.reader.NoHedge {
			t.hedgeAt = opset.arrived.Add(opset.Overdue)
		}
		s.start(t, func(ctx context.Context) outcome[V] {
			found, err := s.reader.read(ctx, opset)
			return outcome[V]{found: found, err: err}
		})
	}
}

// hedged takes in the service's answer to a request for a hedge.
func (s *scheduler[V]) hedged(late *task, plan *Plan, err error) {
	switch {
	case late.ended || late.stalled:
		s.discard(plan)
	case err != nil:
		if isAway(err) && s.reader.Fallback != nil {
			s.giveUpOn(late, errStalled)
		}
	case len(plan.Opsets) == 0:
		late.hedgeAt = time.Now().Add(time.Since(late.opset.arrived)) // Ask again when it has been out twice as long.
	default:
		s.startAttempts(plan, late)
	}
}

var errStalled = errors.New("no reply in time")

// giveUpOn plans again for those of an attempt's rows that no other task is working on.
func (s *scheduler[V]) giveUpOn(t *task, cause error) {
	t.stalled = true
	server := t.opset.planned.server
	s.causes = append(s.causes, fmt.Errorf("%s: %w", server, cause))
	if !slices.Contains(s.failed, server) {
		s.failed = append(s.failed, server)
	}
	if rows, failed := s.uncovered(t.rows, false), slices.Clone(s.failed); len(rows) > 0 {
		s.start(&task{kind: planning, rows: rows}, func(ctx context.Context) outcome[V] {
			return s.planOrFallBack(ctx, rows, failed)
		})
	}
}

// uncovered returns those of the rows that are not answered and that no task is working on.
func (s *scheduler[V]) uncovered(rows []int, countStalled bool) []int {
	if len(rows) == 0 {
		return nil
	}
	covered := slices.Clone(s.answered)
	for _, t := range s.tasks {
		if !t.ended && (countStalled || !t.stalled) {
			for _, row := range t.rows {
				covered[row] = true
			}
		}
	}
	return slices.DeleteFunc(slices.Clone(rows), func(row int) bool { return covered[row] })
}

// nextDue is the time of the next hedge or stall, or a time after the deadline.
func (s *scheduler[V]) nextDue() time.Time {
	next := s.deadline.Add(time.Second)
	for _, t := range s.tasks {
		if t.kind == attempt && !t.ended && !t.stalled {
			if t.stallAt.Before(next) {
				next = t.stallAt
			}
			if !t.hedgeAt.IsZero() && t.hedgeAt.Before(next) {
				next = t.hedgeAt
			}
		}
	}
	return next
}

// tick starts the hedges and the retries that are due.
func (s *scheduler[V]) tick() {
	now := time.Now()
	for _, t := range s.tasks {
		switch {
		case t.kind != attempt || t.ended || t.stalled:
		case !now.Before(t.stallAt):
			s.giveUpOn(t, errStalled)
		case !t.hedgeAt.IsZero() && !now.Before(t.hedgeAt):
			t.hedgeAt = time.Time{}
			rows := slices.DeleteFunc(slices.Clone(t.rows), func(row int) bool { return s.answered[row] })
			if len(rows) == 0 || t.opset.reported.Load() {
				continue
			}
			request := planRequest{terms: s.terms, rows: rows, failed: slices.Clone(s.failed), late: t.opset}
			s.start(&task{kind: hedgeRequest, hedgeOf: t}, func(ctx context.Context) outcome[V] {
				plan, err := s.reader.plan(ctx, request)
				return outcome[V]{plan: plan, err: err}
			})
		}
	}
}
