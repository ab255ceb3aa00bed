package store

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/gocql/gocql"
)

// A ring is the service's topology of that kind.
type ring struct {
	Kind        string `json:"kind"`
	Servers     []node `json:"servers"`
	Replication any    `json:"replication"`
}

type node struct {
	Name       string   `json:"name"`
	Tokens     []string `json:"tokens"`
	Datacenter string   `json:"datacenter"`
	Rack       string   `json:"rack"`
}

// ring describes the cluster as the driver knows it. The service assumes Murmur3Partitioner, which is the default.
func (s *Store) ring(keyspace string) (*ring, error) {
	r := &ring{Kind: "ring"}
	for _, value := range s.policy.hosts.Range {
		if host := value.(*gocql.HostInfo); len(host.Tokens()) > 0 {
			r.Servers = append(r.Servers, node{nameOf(host), host.Tokens(), host.DataCenter(), host.Rack()})
		}
	}
	slices.SortFunc(r.Servers, func(a, b node) int { return cmp.Compare(a.Name, b.Name) })

	metadata, err := s.session.KeyspaceMetadata(keyspace)
	if err != nil {
		return nil, err
	}
	factors := map[string]int{}
	for name, factor := range metadata.StrategyOptions {
		if factors[name], err = strconv.Atoi(fmt.Sprint(factor)); err != nil {
			return nil, fmt.Errorf("the replication factor %v of %s is not a whole number", factor, keyspace)
		}
	}
	switch {
	case strings.HasSuffix(metadata.StrategyClass, "NetworkTopologyStrategy"):
		// The service refuses a factor for a datacenter that has no node, such as one that has been retired.
		present := map[string]int{}
		for _, server := range r.Servers {
			present[server.Datacenter] = factors[server.Datacenter]
		}
		r.Replication = present
	case strings.HasSuffix(metadata.StrategyClass, "SimpleStrategy"):
		r.Replication = factors["replication_factor"]
	default:
		return nil, fmt.Errorf("the replicas of %s cannot be worked out for %s", keyspace, metadata.StrategyClass)
	}
	return r, nil
}
