// Race times the example's multi-gets beside gocql's token-aware reads, and checks every row. It makes the keyspace
// goproxy on the nodes that it is given. With -seconds 0 it only writes the rows.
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
	"example.com/multiget"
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
	rate        = flag.Int("rate", 150, "multi-gets a second")
	seconds     = flag.Int("seconds", 8, "seconds for each contestant")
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
	if *seconds == 0 {
		return
	}
	config := store.Config{Hosts: hosts, Keyspace: keyspace, Table: "items", Service: multiget.Config{URL: *service}}
	plain := must(store.Open(config))
	config.Speculation = *speculation
	speculating := must(store.Open(config))
	contestants := []*contestant{
		{name: "the example", get: speculating.Get},
		{name: "a query for each key", get: plain.GetTokenAware},
		{name: "the same, speculating", get: speculating.GetTokenAware},
		{name: "an IN for each node, speculating", get: groupedByNode(hosts)},
	}
	for _, c := range contestants { // This prepares the statements on each node.
		c.run(time.Second/4, 0)
		c.times = nil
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
		keys, want := make([]string, *keyCount), map[string][]byte{}
		for k := range keys {
			row := random.IntN(*rowCount + *rowCount/10) // Some are misses.
			if keys[k] = keyOf(row); row < *rowCount {
				want[keys[k]] = valueOf(row)
			}
		}
		time.Sleep(time.Until(began.Add(time.Duration(i) * time.Second / time.Duration(*rate))))
		gets.Add(1)
		go func(start time.Time) {
			defer gets.Done()
			found, err := c.get(context.Background(), keys)
			times[i] = time.Since(start)
			if err != nil || !maps.EqualFunc(found, want, bytes.Equal) {
				log.Fatalf("%s did not give the right rows: %v", c.name, err)
			}
		}(time.Now())
	}
	gets.Wait()
	c.times = append(c.times, times...)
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
				errs <- store.ScanInto(part, session.Query("SELECT key, value FROM items WHERE key IN ?", group).
					WithContext(ctx).RoutingKey([]byte(group[0])).Idempotent(true).SetSpeculativeExecutionPolicy(speculative))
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
		"CREATE KEYSPACE IF NOT EXISTS goproxy WITH replication = {'class': 'NetworkTopologyStrategy', 'replication_factor': 3}",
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
