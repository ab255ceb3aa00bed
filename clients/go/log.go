package multiget

import (
	"cmp"
	"context"
	"log/slog"
	"slices"
	"sync"
	"time"
)

const maxLinesPerMinute = 10

// A throttledLog keeps a fault that comes with every read from flooding the program's log. Within a minute it repeats
// no line, and writes only a few.
type throttledLog struct {
	logger *slog.Logger

	mu      sync.Mutex
	since   time.Time
	written [][2]string
}

func (l *throttledLog) print(level slog.Level, message, detail string) {
	if l.admit([2]string{message, detail}) {
		cmp.Or(l.logger, slog.Default()).Log(context.Background(), level, message, "detail", detail)
	}
}

func (l *throttledLog) admit(line [2]string) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if time.Since(l.since) > time.Minute {
		l.since, l.written = time.Now(), nil
	}
	alike := 0 // Each message has its own allowance, so that warnings cannot hide an outage.
	for _, written := range l.written {
		if written[0] == line[0] {
			alike++
		}
	}
	if alike >= maxLinesPerMinute || slices.Contains(l.written, line) {
		return false
	}
	l.written = append(l.written, line)
	return true
}
