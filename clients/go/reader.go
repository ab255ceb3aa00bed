package multiget

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"runtime/debug"
	"time"
)

const defaultGetTimeout = 5 * time.Second

// A Reader does whole multi-gets of values of type V. It is safe for concurrent use once its fields are set. It holds
// no state, so a program may have one for each table or query, on one [Client].
type Reader[V any] struct {
	// Client is required.
	Client *Client
	// Read is required. It reads opset.Keys from opset.Server, and leaves a miss out of the map. If it could not read
	// every key it must return an error, and the map is then ignored. See also [Permanent].
	//
	// It runs on a goroutine of its own, and must return when its context ends. That context has the caller's values
	// and deadline, and is cancelled if Get fails. If Get succeeds without this read, the read is left to finish, so
	// that the service learns how long it took.
	Read func(ctx context.Context, opset *Opset) (map[string]V, error)
	// Fallback reads keys in the program's own way while the service is away, under the same rules as Read. With none,
	// Get then returns [ErrUnavailable] or [ErrOverloaded].
	Fallback func(ctx context.Context, keys []string) (map[string]V, error)
	// Size gives the bytes of a value, from which the service learns what each key costs. A string or a []byte needs none.
	Size func(value V) int
	// Options apply to every plan.
	Options Options
	// Timeout limits a whole Get, unless its context ends sooner. The default is five seconds.
	Timeout time.Duration
	// NoHedge turns hedges off.
	NoHedge bool
}

// Get returns the values of the keys that exist. A key is absent only if a read that succeeded did not find it. If any
// key could not be read, Get returns an error and no map.
//
// It reads all the opsets of a plan at once. An overdue one is hedged, at most once, and a hedge is not hedged. The
// keys of one that fails, or that has taken half of the time that was left, are planned again without its server.
func (r *Reader[V]) Get(ctx context.Context, keys []string) (map[string]V, error) {
	switch {
	case r.Client == nil || r.Read == nil:
		return nil, errors.New("multiget: a Reader needs a Client and a Read function")
	case r.Client.open.Err() != nil:
		return nil, ErrClosed
	case len(keys) == 0:
		return map[string]V{}, nil
	}
	ctx, cancel := context.WithTimeout(ctx, cmp.Or(r.Timeout, defaultGetTimeout))
	defer cancel()
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	return newScheduler(ctx, r, keys).run(ctx)
}

var errTripped = fmt.Errorf("%w: it has not answered since an earlier failure", ErrUnavailable)

// plan asks the service, unless it is known to be away and there is a fallback, for which it leaves half of the time.
func (r *Reader[V]) plan(ctx context.Context, request planRequest) (*Plan, error) {
	c := r.Client
	request.timeout = c.timeout
	if r.Fallback == nil {
		return c.plan(ctx, request)
	}
	if c.breaker.tripped.Load() {
		return nil, errTripped
	}
	deadline, _ := ctx.Deadline()
	request.timeout, request.failFast = min(c.timeout, time.Until(deadline)/2), true
	plan, err := c.plan(ctx, request)
	if errors.Is(err, errTimeout) && request.timeout < c.timeout {
		c.checkService()
	} else if isAway(err) {
		c.tripBreaker(err)
	}
	return plan, err
}

// read reads one opset and reports it, whether or not its multi-get still needs it.
func (r *Reader[V]) read(ctx context.Context, opset *Opset) (map[string]V, error) {
	defer r.Client.Report(opset, nil, context.Canceled) // This one counts only after a panic.
	found, err := r.Read(ctx, opset)
	switch {
	case err == nil:
		r.Client.Report(opset, r.sizes(opset, found), nil)
	case expired(ctx):
		r.Client.Report(opset, nil, context.Canceled) // The caller's haste is not the server's failure.
	default:
		r.Client.Report(opset, nil, err)
	}
	return found, err
}

// sizes is nil if they cannot be told.
func (r *Reader[V]) sizes(opset *Opset, found map[string]V) []int {
	size := r.Size
	if size == nil {
		if size, _ = any(length[string]).(func(V) int); size == nil {
			if size, _ = any(length[[]byte]).(func(V) int); size == nil {
				return nil
			}
		}
	}
	sizes := make([]int, len(opset.planned.rows))
	for i, row := range opset.planned.rows {
		sizes[i] = Miss
		if value, ok := found[opset.terms.keys[row]]; ok {
			sizes[i] = size(value)
		}
	}
	return sizes
}

func length[T string | []byte](value T) int { return len(value) }

// expired does not wait for the context's timer, since a socket with the same deadline may time out just before it.
func expired(ctx context.Context) bool {
	deadline, _ := ctx.Deadline()
	return ctx.Err() != nil || time.Until(deadline) <= 0
}

// panicError is for a panic of the caller's function on one of this package's goroutines. The caller could not recover
// from it there, so it would end the program.
func panicError(value any) error {
	return Permanent(fmt.Errorf("multiget: a read panicked: %v\n%s", value, debug.Stack()))
}
