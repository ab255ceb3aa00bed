package multiget

import (
	"errors"
	"math"
	"time"
)

var (
	errNotAnAnswer = errors.New("the reply is not the service's")
	errWrongKeys   = errors.New("the reply does not have each key of the request exactly once")
)

// An answer has the fields of a plan and of a partition, with a row in place of each key.
type answer struct {
	opsets      []answerOpset
	unavailable []int
	missing     int // The number of keys that are in no opset and are not unavailable.
	warnings    []string
	topologyID  []byte // This is a part of the data.

	expected time.Duration

	makespan, lowerBound float64
	optimal              bool
	algorithm            string
}

type answerOpset struct {
	server  string
	rows    []int
	batches [][]int

	ticket            int64
	expected, overdue time.Duration

	work, finish float64
}

// decodeAnswer refuses an answer that gives a key twice, or one that was not asked for.
func decodeAnswer(data []byte, set keyset) (*answer, error) {
	d := decoder{scanner: scanner{data: data}, set: set, rows: make([]int, 0, len(set.rows))}
	a := &answer{opsets: make([]answerOpset, 0, min(len(set.rows), 8))}
	hasOpsets := false
	d.object(func(name []byte) {
		if d.null() {
			return
		}
		switch string(name) {
		case "opsets":
			hasOpsets = true
			d.array(func() { a.opsets = append(a.opsets, d.opset()) })
		case "unavailable":
			a.unavailable = d.keys()
		case "warnings":
			d.array(func() { a.warnings = append(a.warnings, string(d.text())) })
		case "topology_id":
			a.topologyID = d.text()
		case "expected_ms":
			a.expected = d.milliseconds()
		case "makespan":
			a.makespan = d.float()
		case "lower_bound":
			a.lowerBound = d.float()
		case "optimal":
			a.optimal = string(d.literal()) == "true"
		case "algorithm":
			a.algorithm = string(d.text())
		default:
			d.skip()
		}
	})
	if d.peek(); d.failed || len(d.data) > 0 || !hasOpsets {
		return nil, errNotAnAnswer
	}
	if d.strayKey || !a.countKeys(set) {
		return nil, errWrongKeys
	}
	return a, nil
}

// countKeys sets a.missing. It reports whether no key comes twice, and each opset's batches have exactly its keys.
func (a *answer) countKeys(set keyset) bool {
	const unseen, unavailable, batched = 0, -1, -2
	owner := make([]int32, len(set.keys)) // One of those, or the number of the key's opset, from 1.
	ok := true
	move := func(rows []int, from, to int32) int {
		for _, row := range rows {
			ok = ok && owner[row] == from
			owner[row] = to
		}
		return len(rows)
	}
	a.missing = len(set.rows) - move(a.unavailable, unseen, unavailable)
	for i, opset := range a.opsets {
		number := int32(i + 1)
		unbatched := move(opset.rows, unseen, number)
		a.missing -= unbatched
		for _, batch := range opset.batches {
			unbatched -= move(batch, number, batched)
		}
		ok = ok && (opset.batches == nil || unbatched == 0)
	}
	return ok
}

type decoder struct {
	scanner
	set      keyset
	rows     []int // The lists of rows share its memory.
	strayKey bool
}

func (d *decoder) opset() (o answerOpset) {
	d.object(func(name []byte) {
		if d.null() {
			return
		}
		switch string(name) {
		case "server":
			o.server = string(d.text())
		case "keys":
			o.rows = d.keys()
		case "batches":
			d.array(func() { o.batches = append(o.batches, d.keys()) })
		case "ticket":
			o.ticket = d.integer()
		case "expected_ms":
			o.expected = d.milliseconds()
		case "overdue_ms":
			o.overdue = max(d.milliseconds(), 1)
		case "work":
			o.work = d.float()
		case "finish":
			o.finish = d.float()
		default:
			d.skip()
		}
	})
	if o.server == "" || len(o.rows) == 0 {
		d.fail()
	}
	return o
}

func (d *decoder) keys() []int {
	begin := len(d.rows)
	d.array(func() {
		row, asked := d.set.rows[string(d.text())]
		d.rows, d.strayKey = append(d.rows, row), d.strayKey || !asked
	})
	return d.rows[begin:len(d.rows):len(d.rows)]
}

// milliseconds leaves room for the result to be added to a time.
func (d *decoder) milliseconds() time.Duration {
	return time.Duration(min(max(d.float(), 0)*float64(time.Millisecond), math.MaxInt64/4))
}

func (set keyset) batchesAt(batches [][]int) (keys [][]string) {
	for _, rows := range batches {
		keys = append(keys, set.keysAt(rows))
	}
	return keys
}
