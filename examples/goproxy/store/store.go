// Package store reads many rows of a Cassandra table at once, from the replicas that the multiget service chooses.
package store

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"regexp"
	"slices"
	"sync"
	"time"

	"example.com/multiget"
	"github.com/gocql/gocql"
)

// maxBatch is the most keys in one IN, and the most queries that a multi-get has out while the service is away.
const maxBatch = 100

// Config names a table with the columns (key text PRIMARY KEY, value blob).
type Config struct {
	Hosts           []string
	Keyspace, Table string
	// Datacenter limits reads to the nodes there, unless it is empty.
	Datacenter string
	// Speculation is how long GetTokenAware waits for one replica before it asks the next. With 0 it asks only one.
	Speculation time.Duration
	// Timeout limits a multi-get. The default is five seconds.
	Timeout time.Duration
	// Service is the client's configuration. The store sets its Topology and Cluster.
	Service multiget.Config
}

// A Store reads at the consistency level LOCAL_ONE. It is safe for concurrent use.
type Store struct {
	session               *gocql.Session
	policy                *pinningPolicy
	reader                multiget.Reader[[]byte]
	selectOne, selectMany string
	speculation           gocql.SpeculativeExecutionPolicy
	stopFollowing         context.CancelFunc
}

// Open connects to Cassandra. The service need not be up.
func Open(config Config) (*Store, error) {
	if !regexp.MustCompile(`^\w+$`).MatchString(config.Table) {
		return nil, fmt.Errorf("%q is not the name of a table", config.Table)
	}
	s := &Store{
		policy:      newPinningPolicy(config.Datacenter),
		selectOne:   `SELECT value FROM "` + config.Table + `" WHERE key = ?`,
		selectMany:  `SELECT key, value FROM "` + config.Table + `" WHERE key IN ?`,
		speculation: gocql.NonSpeculativeExecution{},
	}
	if config.Speculation > 0 {
		s.speculation = &gocql.SimpleSpeculativeExecution{NumAttempts: 2, TimeoutDelay: config.Speculation}
	}
	var err error
	if s.session, err = Connect(config.Hosts, config.Keyspace, s.policy); err != nil {
		return nil, err
	}
	client, err := s.newClient(config)
	if err != nil {
		s.session.Close()
		return nil, err
	}
	s.reader = multiget.Reader[[]byte]{
		Client:   client,
		Read:     s.readOpset,
		Fallback: s.GetTokenAware,
		Timeout:  config.Timeout,
		Options:  multiget.Options{Datacenter: config.Datacenter, MaxBatch: maxBatch},
	}
	ctx, cancel := context.WithCancel(context.Background())
	s.stopFollowing = cancel
	go s.followRing(ctx, config.Keyspace)
	return s, nil
}

// Connect opens a session for reads of a few rows each.
func Connect(hosts []string, keyspace string, policy gocql.HostSelectionPolicy) (*gocql.Session, error) {
	cluster := gocql.NewCluster(hosts...)
	cluster.Keyspace, cluster.Consistency, cluster.ProtoVersion = keyspace, gocql.LocalOne, 4
	cluster.PoolConfig.HostSelectionPolicy = policy
	cluster.ReconnectInterval = time.Second
	cluster.PageSize = 0              // A key has one row at most.
	cluster.WriteCoalesceWaitTime = 0 // Otherwise each query waits for others to share its write.
	return cluster.CreateSession()
}

func (s *Store) newClient(config Config) (*multiget.Client, error) {
	ring, err := s.ring(config.Keyspace)
	if err != nil {
		return nil, err
	}
	config.Service.Topology, config.Service.Cluster = ring, config.Keyspace+"."+config.Table
	return multiget.New(config.Service)
}

// followRing keeps the client's topology in step with the driver's. One that is stale costs a hop and nothing more,
// since a node forwards a read of a key that it does not hold.
func (s *Store) followRing(ctx context.Context, keyspace string) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-time.After(5 * time.Second):
		}
		ring, err := s.ring(keyspace)
		if err == nil {
			err = s.reader.Client.SetTopology(ring)
		}
		if err != nil && ctx.Err() == nil {
			slog.Warn("the ring could not be read", "error", err)
		}
	}
}

// Close sends the last reports and closes the connections.
func (s *Store) Close() {
	s.stopFollowing()
	s.reader.Client.Close()
	s.session.Close()
}

// Get returns the value of each key that has a row.
func (s *Store) Get(ctx context.Context, keys []string) (map[string][]byte, error) {
	return s.reader.Get(ctx, keys)
}

// readOpset sends each batch as one IN to the opset's node.
func (s *Store) readOpset(ctx context.Context, opset *multiget.Opset) (map[string][]byte, error) {
	ctx, found := pin(ctx, opset.Server), make(map[string][]byte, len(opset.Keys))
	for _, batch := range opset.Batches {
		if err := ScanInto(found, s.session.Query(s.selectMany, batch).WithContext(ctx)); err != nil {
			var refusal gocql.RequestError
			if errors.As(err, &refusal) && slices.Contains(refusedByEveryNode, refusal.Code()) {
				err = multiget.Permanent(err)
			}
			return nil, err
		}
	}
	return found, nil
}

var refusedByEveryNode = []int{gocql.ErrCodeSyntax, gocql.ErrCodeInvalid, gocql.ErrCodeUnauthorized}

// ScanInto runs a query whose columns are the key and the value.
func ScanInto(found map[string][]byte, query *gocql.Query) error {
	rows := query.Iter()
	for {
		var key string
		var value []byte // Scan would write over the previous row's.
		if !rows.Scan(&key, &value) {
			return rows.Close()
		}
		found[key] = value
	}
}

// GetTokenAware reads as a program would with gocql alone: a query for each key, all at once, each to one of its
// replicas. Get falls back on it while the service is away.
func (s *Store) GetTokenAware(ctx context.Context, keys []string) (map[string][]byte, error) {
	values, errs := make([][]byte, len(keys)), make([]error, len(keys))
	var queries sync.WaitGroup
	slots := make(chan struct{}, maxBatch)
	for i, key := range keys {
		slots <- struct{}{}
		queries.Add(1)
		go func() {
			defer func() { <-slots; queries.Done() }()
			errs[i] = s.session.Query(s.selectOne, key).WithContext(ctx).Idempotent(true).
				RetryPolicy(&gocql.SimpleRetryPolicy{NumRetries: 2}).SetSpeculativeExecutionPolicy(s.speculation).
				Scan(&values[i])
		}()
	}
	queries.Wait()
	found := make(map[string][]byte, len(keys))
	for i, err := range errs {
		if err == nil {
			found[keys[i]] = values[i]
		} else if !errors.Is(err, gocql.ErrNotFound) {
			return nil, err
		}
	}
	return found, nil
}
