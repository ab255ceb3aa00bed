package multiget

import (
	"encoding/hex"
	"slices"
	"strconv"
	"unicode/utf8"
)

// Options say how keys are written and which replicas may be read. A nil *Options means the defaults.
type Options struct {
	// KeyType is empty when each key is the very bytes that the store hashes, whether or not they are text. That
	// includes the routing key of a Cassandra driver. Otherwise it is "int" or "bigint" for decimal numbers, "uuid",
	// "hex" or "base64".
	KeyType string
	// Down lists servers to give nothing.
	Down []string
	// Datacenter limits reads to the replicas there.
	Datacenter string
	// Prefer names the replicas to read from while they are live.
	Prefer Preference
	// MaxBatch is the most keys in one of an opset's batches.
	MaxBatch int
	// Replicas gives the servers that hold a key, in place of the client's topology. It must be safe for concurrent use.
	Replicas func(key string) []string
	// Servers goes with Replicas, and lists all the servers in ring order.
	Servers []string
}

// A Preference has at most one field set. A zone is a Cassandra rack or a Valkey availability zone.
type Preference struct {
	Servers    []string
	Zone       string
	Datacenter string
}

// A keyset is the distinct keys of one request. A key's place in it is its row.
type keyset struct {
	keys    []string       // As the caller wrote them.
	spelled []string       // As the service is sent them.
	keyType string         // It is empty for text.
	rows    map[string]int // By spelling.
	binary  bool           // Some key is not UTF-8, which JSON cannot carry, so all are spelled in hex.
}

// newKeyset keeps no reference to the slice.
func newKeyset(keys []string, keyType string) keyset {
	set := keyset{keys: make([]string, 0, len(keys)), keyType: keyType, rows: make(map[string]int, len(keys))}
	if keyType == "" || keyType == "text" {
		set.binary = slices.ContainsFunc(keys, func(key string) bool { return !utf8.ValidString(key) })
	}
	for _, key := range keys {
		spelling := set.spell(key)
		if _, repeated := set.rows[spelling]; !repeated {
			set.rows[spelling] = len(set.keys)
			set.keys = append(set.keys, key)
			if set.binary {
				set.spelled = append(set.spelled, spelling)
			}
		}
	}
	if set.binary {
		set.keyType = "hex"
	} else {
		set.spelled = set.keys
	}
	return set
}

func (set keyset) spell(key string) string {
	if set.binary {
		return hex.EncodeToString([]byte(key))
	}
	return key
}

// only returns a keyset that has just these rows, with the same numbers and spellings.
func (set keyset) only(rows []int) keyset {
	set.rows = make(map[string]int, len(rows))
	for _, row := range rows {
		set.rows[set.spelled[row]] = row
	}
	return set
}

func (set keyset) allRows() []int {
	rows := make([]int, len(set.keys))
	for row := range rows {
		rows[row] = row
	}
	return rows
}

func (set keyset) keysAt(rows []int) []string {
	if len(rows) == 0 {
		return nil
	}
	keys := make([]string, len(rows))
	for i, row := range rows {
		keys[i] = set.keys[row]
	}
	return keys
}

func (set keyset) appendKeys(b []byte, rows []int) []byte {
	return appendList(append(b, `,"keys":`...), rows, func(b []byte, row int) []byte {
		return appendString(b, set.spelled[row])
	})
}

// newCall writes the fields that a plan and a partition share, for some rows of a keyset.
func (c *Client) newCall(path string, set keyset, rows []int, options *Options) *call {
	call := emptyCall(path, c.timeout)
	if call.keys = set; len(rows) < len(set.keys) {
		call.keys = set.only(rows)
	}
	b := set.appendKeys(call.fields, rows)
	b = appendText(b, `,"key_type":`, set.keyType)
	b = appendTexts(b, `,"down":`, options.Down)
	b = appendText(b, `,"datacenter":`, options.Datacenter)
	prefer := appendTexts(nil, `,"servers":`, options.Prefer.Servers)
	prefer = appendText(prefer, `,"zone":`, options.Prefer.Zone)
	if prefer = appendText(prefer, `,"datacenter":`, options.Prefer.Datacenter); prefer != nil {
		b = append(append(append(b, `,"prefer":{`...), prefer[1:]...), '}')
	}
	if options.MaxBatch != 0 {
		b = strconv.AppendInt(append(b, `,"max_batch":`...), int64(options.MaxBatch), 10)
	}
	if options.Replicas == nil {
		call.topology = c.topology.Load()
	} else {
		b = appendList(append(b, `,"replicas":`...), rows, func(b []byte, row int) []byte {
			return appendList(b, options.Replicas(set.keys[row]), appendString)
		})
	}
	call.fields = appendTexts(b, `,"servers":`, options.Servers)
	return call
}

// appendText writes a member unless it is empty.
func appendText(b []byte, name, value string) []byte {
	if value == "" {
		return b
	}
	return appendString(append(b, name...), value)
}

// appendTexts writes a member unless it is empty.
func appendTexts(b []byte, name string, values []string) []byte {
	if len(values) == 0 {
		return b
	}
	return appendList(append(b, name...), values, appendString)
}
