// Race times the example's multi-gets beside gocql's token-aware reads, and checks every row. It makes the keyspace
// goproxy on the nodes that it is given. With -seconds 0 it only writes the rows and reads them for the warm-up.
//
// `python -m loadtest.goproxy` runs it on real nodes, with and without trouble.
package main

import (
	"bytes"
	"context"
	"flag"
	"fmt"
	"log"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"time"

	"example.com/goproxy/store"
	"github.com/gocql/gocql"
)

const (
	keyspace = "goproxy"
	// A contestant's turn is long enough to meet two of loadtest.goproxy's pauses.
	turn = 2 * time.Second
)

var (
	hostList    = flag.String("hosts", "127.0.0.1", "some of Cassandra's nodes, with commas between them")
	service     = flag.String("service", "http://127.0.0.1:8000", "the multiget service")
	rowCount    = flag.Int("rows", 2000, "rows in the table")
	keyCount    = flag.Int("keys", 24, "keys in a multi-get")
	rate        = flag.Int("rate", 75, "multi-gets a second")
	seconds     = flag.Int("seconds", 8, "seconds for each contestant")
	warmUp      = flag.Duration("warm-up", time.Second, "how long to read before timing, one multi-get at a time")
	speculation = flag.Duration("speculation", 5*time.Millisecond, "when the rivals that speculate ask a second replica")
	load        = flag.Bool("load", true, "make the table and write its rows first")
)

type getFunc func(context.Context, []string) (map[string][]byte, error)

type contestant struct {
	name  string
	get   getFunc
	times []time.Duration
}

func main() {
	flag.Parse()
	hosts := strings.Split(*hostList, ",")
	if *load {
		writeRows(hosts)
	}
	config := store.Config{Hosts: hosts, Keyspace: keyspace, Table: "items", Timeout: time.Minute}
	config.Service.URL = *service
	plain := must(store.Open(config))
	config.Speculation = *speculation
	speculating := must(store.Open(config))
	contestants := []*contestant{
		{name: "the example", get: speculating.Get},
		{name: "a query for each key", get: plain.GetTokenAware},
		{name: "the same, speculating", get: speculating.GetTokenAware},
		{name: "an IN for each node, speculating", get: groupedByNode(hosts)},
	}
	for began, random := time.Now(), rand.New(rand.NewPCG(0, 0)); time.Since(began) < *warmUp; {
		for _, c := range contestants {
			c.timeOne(draw(random))
		}
	}
	if *seconds == 0 {
		return
	}
	for round := range max(1, time.Duration(*seconds)*time.Second/turn) {
		for i := range contestants {
			contestants[(i+int(round))%len(contestants)].run(turn, 1+uint64(round))
		}
	}
	for _, c := range contestants {
		slices.Sort(c.times)
		ms := func(percent int) float64 { return c.times[len(c.times)*percent/100].Seconds() * 1000 }
		fmt.Printf("%-34s p50 %6.2f  p95 %6.2f  p99 %6.2f ms, of %d\n", c.name, ms(50), ms(95), ms(99), len(c.times))
	}
}

// run starts multi-gets on schedule, whether or not earlier ones have ended. The seed chooses their keys.
func (c *contestant) run(length time.Duration, seed uint64) {
	random, began := rand.New(rand.NewPCG(seed, 0)), time.Now()
	times := make([]time.Duration, max(1, int(length.Seconds()*float64(*rate))))
	var gets sync.WaitGroup
	for i := range times {
		keys, want := draw(random)
		time.Sleep(time.Until(began.Add(time.Duration(i) * time.Second / time.Duration(*rate))))
		gets.Add(1)
		go func() {
			defer gets.Done()
			times[i] = c.timeOne(keys, want)
		}()
	}
	gets.Wait()
	c.times = append(c.times, times...)
}

func (c *contestant) timeOne(keys []string, want map[string][]byte) time.Duration {
	began := time.Now()
	found, err := c.get(context.Background(), keys)
	took := time.Since(began)
	if err != nil {
		log.Fatalf("%s failed: %v", c.name, err)
	} else if !maps.EqualFunc(found, want, bytes.Equal) {
		log.Fatalf("%s gave wrong rows", c.name)
	}
	return took
}

// draw returns the keys of a multi-get, of which some are misses, and its right result.
func draw(random *rand.Rand) (keys []string, want map[string][]byte) {
	want = map[string][]byte{}
	for range *keyCount {
		row := random.IntN(*rowCount + *rowCount/10)
		if keys = append(keys, keyOf(row)); row < *rowCount {
			want[keyOf(row)] = valueOf(row)
		}
	}
	return keys, want
}

// groupedByNode batches as the example does, with no plan: it sends one IN to each key's first live replica.
func groupedByNode(hosts []string) getFunc {
	policy := gocql.TokenAwareHostPolicy(gocql.RoundRobinHostPolicy())
	session := must(store.Connect(hosts, keyspace, policy))
	speculative := &gocql.SimpleSpeculativeExecution{NumAttempts: 2, TimeoutDelay: *speculation}
	return func(ctx context.Context, keys []string) (map[string][]byte, error) {
		groups, router := map[*gocql.HostInfo][]string{}, session.Query("")
		for _, key := range keys {
			host := policy.Pick(router.RoutingKey([]byte(key)))()
			if host == nil {
				return nil, gocql.ErrNoConnections
			}
			groups[host.Info()] = append(groups[host.Info()], key)
		}
		parts, errs := make(chan map[string][]byte, len(groups)), make(chan error, len(groups))
		for _, group := range groups {
			go func() {
				part := map[string][]byte{}
				query := session.Query("SELECT key, value FROM items WHERE key IN ?", group).WithContext(ctx)
				query.RoutingKey([]byte(group[0])).Idempotent(true).SetSpeculativeExecutionPolicy(speculative)
				errs <- store.ScanInto(part, query)
				parts <- part
			}()
		}
		found := make(map[string][]byte, len(keys))
		for range groups {
			if err := <-errs; err != nil {
				return nil, err
			}
			maps.Copy(found, <-parts)
		}
		return found, nil
	}
}

func keyOf(row int) string { return fmt.Sprint("item:", row) }

// valueOf has up to about 2 kB.
func valueOf(row int) []byte { return bytes.Repeat([]byte(keyOf(row)), 1+row%200) }

func writeRows(hosts []string) {
	session := must(store.Connect(hosts, "", gocql.RoundRobinHostPolicy()))
	defer session.Close()
	for _, statement := range []string{
		"CREATE KEYSPACE IF NOT EXISTS goproxy " +
			"WITH replication = {'class': 'NetworkTopologyStrategy', 'replication_factor': 3}",
		"CREATE TABLE IF NOT EXISTS goproxy.items (key text PRIMARY KEY, value blob)",
	} {
		must(0, session.Query(statement).Exec())
	}
	for row := range *rowCount {
		insert := session.Query("INSERT INTO goproxy.items (key, value) VALUES (?, ?)", keyOf(row), valueOf(row))
		must(0, insert.Consistency(gocql.All).Exec())
	}
}

func must[T any](value T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return value
}
