package store

import (
	"context"
	"sync"

	"github.com/gocql/gocql"
)

// A pinningPolicy sends a query to the node that its context names, and to no other, so that a report speaks of the
// node that was asked. It leaves other queries to gocql's token-aware policy.
type pinningPolicy struct {
	gocql.HostSelectionPolicy
	hosts sync.Map // It maps a node's name to its *gocql.HostInfo.
}

func newPinningPolicy(datacenter string) *pinningPolicy {
	others := gocql.RoundRobinHostPolicy()
	if datacenter != "" {
		others = gocql.DCAwareRoundRobinPolicy(datacenter)
	}
	return &pinningPolicy{HostSelectionPolicy: gocql.TokenAwareHostPolicy(others, gocql.ShuffleReplicas())}
}

func nameOf(host *gocql.HostInfo) string { return host.ConnectAddressAndPort() }

type pinKey struct{}

func pin(ctx context.Context, node string) context.Context {
	return context.WithValue(ctx, pinKey{}, node)
}

func (p *pinningPolicy) AddHost(host *gocql.HostInfo) {
	p.hosts.Store(nameOf(host), host)
	p.HostSelectionPolicy.AddHost(host)
}

func (p *pinningPolicy) RemoveHost(host *gocql.HostInfo) {
	p.hosts.CompareAndDelete(nameOf(host), host) // Its replacement may have the same address.
	p.HostSelectionPolicy.RemoveHost(host)
}

func (p *pinningPolicy) Pick(query gocql.ExecutableQuery) gocql.NextHost {
	if query == nil || query.Context().Value(pinKey{}) == nil {
		return p.HostSelectionPolicy.Pick(query)
	}
	host, left := p.hosts.Load(query.Context().Value(pinKey{}))
	return func() gocql.SelectedHost {
		if !left {
			return nil
		}
		left = false
		return pinnedHost{host.(*gocql.HostInfo)}
	}
}

type pinnedHost struct{ host *gocql.HostInfo }

func (h pinnedHost) Info() *gocql.HostInfo { return h.host }

func (pinnedHost) Mark(error) {}
