package multiget

import (
	"log/slog"
	"sync/atomic"
	"time"
)

const (
	firstProbeDelay   = 20 * time.Millisecond
	longestProbeDelay = 2 * time.Second
)

// A breaker is a circuit breaker for the service. While it is tripped, readers go straight to their fallbacks. The
// probes that reset it are made in the background, so that no read waits for one.
type breaker struct {
	tripped atomic.Bool
	probing atomic.Bool // One goroutine at a time holds this, and only it writes the other fields.
	delay   time.Duration
	resetAt time.Time
}

// tripBreaker is for a call that has shown the service to be away.
func (c *Client) tripBreaker(cause error) {
	if !c.breaker.probing.Swap(true) {
		c.breaker.tripped.Store(true)
		go c.probeUntilBack(cause)
	}
}

// checkService is for a call that had less than the client's time-out and ran out of it. A probe with the whole
// time-out decides, so that one caller with a short deadline cannot take the service away from the others.
func (c *Client) checkService() {
	if !c.breaker.probing.Swap(true) {
		go func() {
			if err := c.sendReports(c.open, nil); isAway(err) {
				c.breaker.tripped.Store(true)
				c.probeUntilBack(err)
			} else {
				c.breaker.probing.Store(false)
			}
		}()
	}
}

// probeUntilBack waits twice as long each time. It starts afresh only if the service has been well for a while, since
// one that is overloaded may answer a probe and then refuse the plans.
func (c *Client) probeUntilBack(cause error) {
	c.log.print(slog.LevelWarn, "multiget: reading by the fallback until the service answers", cause.Error())
	b := &c.breaker
	if time.Since(b.resetAt) > longestProbeDelay {
		b.delay = firstProbeDelay
	}
	for sleep(c.open, jitter(b.delay)) {
		b.delay = min(2*b.delay, longestProbeDelay)
		if err := c.sendReports(c.open, nil); !isAway(err) && c.open.Err() == nil {
			c.log.print(slog.LevelInfo, "multiget: the service answers again", c.transport.url)
			b.resetAt = time.Now()
			b.tripped.Store(false)
			b.probing.Store(false)
			return
		}
	}
}
