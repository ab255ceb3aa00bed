package multiget

import (
	"context"
	"errors"
	"io"
	"maps"
	"math/rand/v2"
	"net/http"
	"runtime"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

type values = map[string]string

// valuesOf is what the store holds. A key that ends in 7 is a miss.
func valuesOf(keys []string) values {
	found := make(values, len(keys))
	for _, key := range keys {
		if !strings.HasSuffix(key, "7") {
			found[key] = key
		}
	}
	return found
}

// A store answers as a real one does: a server gives a miss for a key that it does not hold.
type store struct {
	replicas map[string][]string

	mu      sync.Mutex
	trouble func(ctx context.Context, opset *Opset) error
	asked   []string // The servers, in order.
}

func (s *store) read(ctx context.Context, opset *Opset) (values, error) {
	s.mu.Lock()
	s.asked = append(s.asked, opset.Server)
	trouble := s.trouble
	s.mu.Unlock()
	if trouble != nil {
		if err := trouble(ctx, opset); err != nil {
			return values{opset.Keys[0]: "a part of a failed reply"}, err
		}
	}
	found := valuesOf(opset.Keys)
	maps.DeleteFunc(found, func(key, _ string) bool { return !slices.Contains(s.replicas[key], opset.Server) })
	found["not asked for"] = "wrong"
	clear(opset.Keys)
	return found, nil
}

// suffer sets the trouble, and forgets who has been asked.
func (s *store) suffer(trouble func(ctx context.Context, opset *Opset) error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.trouble, s.asked = trouble, nil
}

func (s *store) servers() []string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clone(s.asked)
}

var storedKeys = numbered("k", 60)

type rig struct {
	Reader[string]
	*store
	relay     *relay
	log       logBuffer
	fallbacks atomic.Int32
}

func newRig(t *testing.T, servers, copies int) *rig {
	r := &rig{store: &store{replicas: locate(t, ring(servers, copies), storedKeys)}, relay: newRelay(t)}
	r.Client = newClient(t, Config{URL: r.relay.URL, Topology: ring(servers, copies), Logger: r.log.logger()})
	r.Read, r.Timeout = r.store.read, patient
	return r
}

func (r *rig) withFallback() *rig {
	r.Fallback = func(_ context.Context, keys []string) (values, error) {
		r.fallbacks.Add(1)
		return valuesOf(keys), nil
	}
	return r
}

func (r *rig) mustGet(t *testing.T, keys []string) {
	t.Helper()
	found, err := r.Get(background, keys)
	wantError(t, err, nil)
	wantEqual(t, found, valuesOf(keys))
}

// hedgeEagerly makes each opset overdue at once, and has the relay grant each hedge after so many refusals.
func (r *rig) hedgeEagerly(refusals int32) {
	var asked atomic.Int32
	r.relay.set(func() {
		r.relay.edit = func(request sentRequest, answer map[string]any) {
			if request.Late != nil {
				answer["opsets"] = []any{}
				if asked.Add(1) > refusals {
					other := map[bool]string{true: "s1", false: "s0"}[request.Late.Server == "s0"]
					answer["opsets"] = []any{map[string]any{"server": other, "keys": request.Keys, "ticket": 1 << 40}}
				}
			}
			for _, opset := range opsetsOf(answer) {
				opset["overdue_ms"] = 0.1
			}
		}
	})
}

func (r *rig) hedgeRequests() int {
	return count(r.relay.seen(), func(request sentRequest) bool { return request.Late != nil })
}

func hang(ctx context.Context, _ *Opset) error {
	<-ctx.Done()
	return ctx.Err()
}

// inTurn gives each read the next trouble, and none to those that come later.
func inTurn(troubles ...func(context.Context, *Opset) error) func(context.Context, *Opset) error {
	var reads atomic.Int32
	return func(ctx context.Context, opset *Opset) error {
		if turn := int(reads.Add(1)); turn <= len(troubles) {
			return troubles[turn-1](ctx, opset)
		}
		return nil
	}
}

func failing(err error) func(context.Context, *Opset) error {
	return func(context.Context, *Opset) error { return err }
}

// held hangs until the test ends or calls release.
func held(t *testing.T) (trouble func(context.Context, *Opset) error, release func()) {
	released, release := context.WithCancel(background)
	t.Cleanup(release)
	return func(ctx context.Context, _ *Opset) error {
		select {
		case <-released.Done():
		case <-ctx.Done():
		}
		return ctx.Err()
	}, release
}

func TestGetReadsEachKeyAndReportsEachOpset(t *testing.T) {
	r := newRig(t, 6, 3)
	r.mustGet(t, slices.Concat(storedKeys, storedKeys))
	r.mustGet(t, nil)
	r.Client.Close()
	var servers, keys []string
	for _, report := range r.relay.reports() {
		servers, keys = append(servers, report.Server), append(keys, report.Keys...)
		for i, key := range report.Keys {
			if size := report.Sizes[i]; (size == nil) != strings.HasSuffix(key, "7") || size != nil && *size != len(key) {
				t.Errorf("%s has the wrong size", key)
			}
		}
	}
	wantEqual(t, [][]string{sorted(servers), sorted(keys)}, [][]string{sorted(r.servers()), sorted(storedKeys)})
	_, err := r.withFallback().Get(background, storedKeys)
	wantEqual(t, err, ErrClosed)
}

func TestSizesOfOtherValues(t *testing.T) {
	opset := &Opset{planned: &answerOpset{rows: []int{0, 1}}, terms: newTerms([]string{"a", "b"}, nil)}
	wantEqual(t, new(Reader[[]byte]).sizes(opset, map[string][]byte{"b": nil}), []int{Miss, 0})
	wantEqual(t, new(Reader[int]).sizes(opset, map[string]int{"a": 5}), []int(nil))
	wantEqual(t, (&Reader[int]{Size: func(n int) int { return n }}).sizes(opset, map[string]int{"a": 5}), []int{5, Miss})
}

func TestAFailedReadGoesToEachOtherReplicaOnce(t *testing.T) {
	r := newRig(t, 6, 3)
	r.NoHedge = true
	r.suffer(inTurn(failing(io.EOF), failing(io.EOF)))
	r.mustGet(t, storedKeys[:1])
	wantEqual(t, sorted(r.servers()), sorted(r.replicas["k0"]))

	r.suffer(failing(io.ErrUnexpectedEOF))
	found, err := r.withFallback().Get(background, storedKeys[:1])
	wantError(t, err, ErrNoReplica)
	wantError(t, err, io.ErrUnexpectedEOF)
	wantEqual(t, []any{found, sorted(r.servers())}, []any{values(nil), sorted(r.replicas["k0"])})
}

func TestAKeyWithNoLiveReplicaIsNotAMiss(t *testing.T) {
	r := newRig(t, 6, 1)
	r.Options.Down = []string{"s2"}
	_, err := r.Get(background, storedKeys)
	wantError(t, err, ErrNoReplica)
	wantEqual(t, len(r.servers()), 0)
}

func TestFaultsOfTheCallersAreNotRetriedOrBlamedOnTheServer(t *testing.T) {
	for message, trouble := range map[string]func(context.Context, *Opset) error{
		"no such table":       failing(Permanent(errors.New("no such table"))),
		"panicked: a bug":     func(context.Context, *Opset) error { panic("a bug") },
		"ended its goroutine": func(context.Context, *Opset) error { runtime.Goexit(); return nil },
	} {
		r := newRig(t, 3, 3)
		r.suffer(trouble)
		if found, err := r.Get(background, storedKeys[:1]); found != nil || !strings.Contains(err.Error(), message) {
			t.Errorf("got %v, %v; want %q", found, err, message)
		}
		r.Client.Close()
		failures := count(r.relay.reports(), func(report sentReport) bool { return report.Failed })
		wantEqual(t, []int{len(r.servers()), failures}, []int{1, 0})
	}
}

func TestTheServiceHedgesASilentReadAndHearsOfBoth(t *testing.T) {
	r := newRig(t, 3, 3)
	r.Timeout, r.NoHedge = time.Hour, true // Nothing but a hedge can end the last Get.
	for range 50 {
		r.mustGet(t, storedKeys[:1])
	}
	trouble, release := held(t)
	r.suffer(inTurn(trouble))
	r.NoHedge = false
	ctx, cancel := context.WithCancel(background)
	wantEqual(t, must(r.Get(ctx, storedKeys[:1])), valuesOf(storedKeys[:1]))
	cancel() // The read that lost goes on all the same.
	if servers := r.servers(); len(servers) != 2 || servers[0] == servers[1] {
		t.Fatalf("asked %v", servers)
	}
	release()
	eventually(t, "all are reported", func() bool {
		return count(r.relay.reports(), func(report sentReport) bool { return report.Sizes != nil }) == 52
	})
}

func TestARefusedHedgeIsAskedForAgainAndNothingIsHedgedTwice(t *testing.T) {
	r := newRig(t, 3, 3)
	r.hedgeEagerly(2)
	trouble, _ := held(t)
	r.suffer(inTurn(trouble, func(context.Context, *Opset) error { time.Sleep(200 * time.Millisecond); return nil }))
	r.mustGet(t, storedKeys[:1])
	wantEqual(t, []int{r.hedgeRequests(), len(r.servers())}, []int{3, 2})
}

func TestNoHedge(t *testing.T) {
	r := newRig(t, 3, 3)
	r.hedgeEagerly(0)
	r.NoHedge = true
	r.suffer(func(context.Context, *Opset) error { time.Sleep(50 * time.Millisecond); return nil })
	r.mustGet(t, storedKeys[:1])
	wantEqual(t, r.hedgeRequests(), 0)
}

func TestAFailedHedgeIsRetriedWithoutWaitingForTheLateRead(t *testing.T) {
	r := newRig(t, 3, 3)
	r.hedgeEagerly(0)
	r.Timeout = time.Hour
	trouble, _ := held(t)
	r.suffer(inTurn(trouble, failing(io.EOF)))
	r.mustGet(t, storedKeys[:1])
	wantEqual(t, sorted(r.servers()[:3]), []string{"s0", "s1", "s2"})
}

func TestAStalledReadIsRetriedWithinTheContext(t *testing.T) {
	r := newRig(t, 3, 3)
	r.NoHedge = true
	r.suffer(inTurn(hang))
	ctx, cancel := context.WithTimeout(background, 4*time.Second)
	defer cancel()
	wantEqual(t, must(r.Get(ctx, storedKeys[:1])), valuesOf(storedKeys[:1]))
	wantEqual(t, len(r.servers()), 2)
}

func TestAStalledReadIsStillWaitedForIfItIsTheOnlyOne(t *testing.T) {
	r := newRig(t, 1, 1)
	r.Timeout = 4 * time.Second
	r.suffer(func(context.Context, *Opset) error {
		for count(r.relay.seen(), hasKeys) < 2 {
			time.Sleep(10 * time.Millisecond)
		}
		time.Sleep(100 * time.Millisecond) // The scheduler learns meanwhile that there is no other replica.
		return nil
	})
	r.mustGet(t, storedKeys)
}

func TestGetEndsWithItsContextAndSoDoItsReads(t *testing.T) {
	r := newRig(t, 1, 1).withFallback()
	type traceID struct{}
	ctx, cancel := context.WithCancel(context.WithValue(background, traceID{}, 42))
	ended := make(chan any)
	r.Timeout = time.Hour
	r.suffer(func(ctx context.Context, opset *Opset) error {
		cancel()
		defer func() { ended <- ctx.Value(traceID{}) }()
		return hang(ctx, opset)
	})
	_, err := r.Get(ctx, storedKeys)
	wantEqual(t, []any{err, <-ended}, []any{context.Canceled, 42})

	deaf, _ := held(t)
	r.suffer(func(_ context.Context, opset *Opset) error { return deaf(background, opset) })
	r.Timeout, r.Fallback = 50*time.Millisecond, nil
	if _, err = r.Get(background, storedKeys); !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("got %v", err)
	}
}

func TestTheFallbackIsUsedWhileTheServiceIsAway(t *testing.T) {
	for name, handler := range map[string]http.HandlerFunc{
		"dropping": dropping, "overloaded": overloaded, "hanging": hanging, "another site": replying(200, "<html>"),
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, 3, 2)
			if name == "hanging" {
				r.Client.timeout = 300 * time.Millisecond
			}
			r.relay.answerWith(handler)
			if _, err := r.Get(background, storedKeys); !isAway(err) {
				t.Fatalf("with no fallback, the error is %v", err)
			}
			r.withFallback().mustGet(t, storedKeys)
			plans := count(r.relay.seen(), hasKeys)
			for range 20 {
				r.mustGet(t, storedKeys)
			}
			wantEqual(t, []int{count(r.relay.seen(), hasKeys), len(r.servers())}, []int{plans, 0})

			r.relay.answerWith(nil)
			eventually(t, "plans are used again", func() bool { r.mustGet(t, storedKeys); return len(r.servers()) > 0 })
			if r.log.count("by the fallback") == 0 || r.log.count("answers again") == 0 {
				t.Errorf("the log is %q", r.log.text.String())
			}
		})
	}
}

func TestAWrongRequestDoesNotFallBack(t *testing.T) {
	r := newRig(t, 3, 2).withFallback()
	r.Options.Datacenter = "nowhere"
	_, err := r.Get(background, storedKeys)
	wantError(t, err, ErrInvalid)
}

func TestTheFallbacksErrorIsNotAMiss(t *testing.T) {
	r := newRig(t, 3, 2)
	r.relay.Close()
	r.Fallback = func(context.Context, []string) (values, error) { return values{}, io.EOF }
	found, err := r.Get(background, storedKeys)
	wantEqual(t, []any{found, err}, []any{values(nil), io.EOF})
}

func TestTheFallbackTakesOverInTheMiddleOfAGet(t *testing.T) {
	for _, hedged := range []bool{false, true} {
		r := newRig(t, 3, 3).withFallback()
		r.Timeout, r.NoHedge = time.Hour, !hedged
		r.hedgeEagerly(1 << 30)
		silent, _ := held(t)
		r.suffer(func(ctx context.Context, opset *Opset) error {
			if r.relay.answerWith(dropping); hedged {
				return silent(ctx, opset)
			}
			return io.EOF
		})
		r.mustGet(t, storedKeys[:1])
		wantEqual(t, r.fallbacks.Load(), int32(1))
	}
}

func TestAShortDeadlineLeavesTimeForTheFallbackAndDoesNotTripTheBreaker(t *testing.T) {
	r := newRig(t, 3, 2).withFallback()
	r.relay.answerWith(func(w http.ResponseWriter, request *http.Request) { r.relay.answerWith(nil); hanging(w, request) })
	ctx, cancel := context.WithTimeout(background, 2*time.Second)
	defer cancel()
	r.Fallback = func(ctx context.Context, keys []string) (values, error) { return valuesOf(keys), ctx.Err() }
	wantEqual(t, must(r.Get(ctx, storedKeys)), valuesOf(storedKeys))
	r.Fallback = func(context.Context, []string) (values, error) { return nil, errors.New("the breaker tripped") }
	r.mustGet(t, storedKeys)
}

func TestEveryAnswerIsRightThroughRandomTroubleAndNothingLeaks(t *testing.T) {
	r := newRig(t, 6, 3).withFallback()
	var mu sync.Mutex
	random := rand.New(rand.NewPCG(3, 4))
	draw := func(n int) int {
		mu.Lock()
		defer mu.Unlock()
		return random.IntN(n)
	}
	r.suffer(func(_ context.Context, opset *Opset) error {
		if draw(20) == 0 {
			time.Sleep(time.Duration(draw(60)) * time.Millisecond)
		}
		if (opset.Server == "s0" || opset.Server == "s1") && draw(3) == 0 { // Each key keeps one sound replica.
			return io.EOF
		}
		return nil
	})
	var group sync.WaitGroup
	var answered atomic.Int32
	for range 8 {
		group.Add(1)
		go func() {
			defer group.Done()
			for range 60 {
				if draw(100) == 0 {
					r.relay.CloseClientConnections()
				}
				keys, timeout := storedKeys[draw(30):][:1+draw(30)], []time.Duration{time.Millisecond, patient, patient}[draw(3)]
				ctx, cancel := context.WithTimeout(background, timeout)
				found, err := r.Get(ctx, keys)
				cancel()
				switch {
				case err == nil && maps.Equal(found, valuesOf(keys)):
					answered.Add(1)
				case timeout == patient || found != nil || !errors.Is(err, context.DeadlineExceeded):
					t.Errorf("%v gave %v, %v", keys, found, err)
				}
			}
		}()
	}
	group.Wait()
	t.Logf("%d answered, with %d hedge requests and %d fallbacks", answered.Load(), r.hedgeRequests(), r.fallbacks.Load())
	r.Client.Close()
	eventually(t, "the client's goroutines have ended", func() bool {
		stacks := make([]byte, 1<<20)
		text := string(stacks[:runtime.Stack(stacks, true)])
		return !strings.Contains(text, "multiget.(*scheduler") && !strings.Contains(text, "multiget.(*Client)")
	})
}
