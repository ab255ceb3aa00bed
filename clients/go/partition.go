package multiget

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"time"
)

// PartitionOptions say what the keys cost and how busy the servers are. Costs and loads share a unit of the caller's
// choice. A nil *PartitionOptions means the defaults.
type PartitionOptions struct {
	Options `json:"-"`
	// Costs has one number for each key. The default is 1 each. A repeated key is read once, at its largest cost.
	Costs []float64 `json:"costs,omitempty"`
	// Loads gives the time until each server is free.
	Loads map[string]float64 `json:"loads,omitempty"`
	// Speeds gives each server's relative speed. The default is 1.
	Speeds map[string]float64 `json:"speeds,omitempty"`
	// OpsetPrice is what one more server asked is worth, in the makespan's unit.
	OpsetPrice float64 `json:"opset_price,omitempty"`
	// Algorithm is "auto", which is the default, or a named algorithm.
	Algorithm string `json:"algorithm,omitempty"`
	// Budget is the time that the solver may take. It is added to [Config.Timeout].
	Budget time.Duration `json:"-"`
	// Epsilon is the error, for the algorithms that take one.
	Epsilon float64 `json:"epsilon,omitempty"`
	// Bound may be "configuration", to work out the configuration LP's lower bound too.
	Bound string `json:"bound,omitempty"`
	// Seed varies the choice among equally good answers.
	Seed int64 `json:"seed,omitempty"`
}

// A Partition gives each distinct key to one opset, or lists it as unavailable.
type Partition struct {
	Opsets []PartitionOpset
	// Makespan is the latest finish of any opset.
	Makespan float64
	// LowerBound is proven: no partition of these keys finishes earlier.
	LowerBound float64
	// Optimal is true only if the makespan meets the bound.
	Optimal bool
	// Algorithm is what produced the answer.
	Algorithm string
	// Unavailable has the keys with no live replica. They are not misses.
	Unavailable []string
	// Warnings tell of names that the topology lacks. They are also logged.
	Warnings []string
}

// A PartitionOpset is what to read from one server. It is not reported.
type PartitionOpset struct {
	Server string
	// Keys and Batches are as in an [Opset].
	Keys    []string
	Batches [][]string
	// Work is the sum of the keys' costs, and Finish is load + work / speed.
	Work, Finish float64
}

// defaultBudget is what the service gives an algorithm that can run long.
const defaultBudget = time.Second

// Partition gives each key to one of its replicas, so that the last server to finish does so as early as it can.
func (c *Client) Partition(ctx context.Context, keys []string, options *PartitionOptions) (*Partition, error) {
	if c.open.Err() != nil {
		return nil, ErrClosed
	}
	if options == nil {
		options = new(PartitionOptions)
	}
	fields, err := json.Marshal(struct {
		*PartitionOptions
		BudgetMS float64 `json:"budget_ms,omitempty"`
	}{options, options.Budget.Seconds() * 1000})
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrInvalid, err)
	}

	// Repeated keys are sent too, so that each cost stays with its key.
	set := newKeyset(keys, options.KeyType)
	rows := make([]int, len(keys))
	for i, key := range keys {
		rows[i] = set.rows[set.spell(key)]
	}
	call := c.newCall("/v1/partition", set, rows, &options.Options)
	if members := fields[1 : len(fields)-1]; len(members) > 0 {
		call.fields = append(append(call.fields, ','), members...)
	}
	if options.Budget > 0 {
		call.timeout += options.Budget
	} else if options.Bound != "" || !slices.Contains([]string{"", "auto", "greedy"}, options.Algorithm) {
		call.timeout += defaultBudget
	}

	answer, err := c.do(ctx, call)
	if err != nil {
		return nil, err
	}
	if answer.missing > 0 {
		return nil, c.unavailable(errWrongKeys)
	}
	partition := &Partition{
		Makespan:    answer.makespan,
		LowerBound:  answer.lowerBound,
		Optimal:     answer.optimal,
		Algorithm:   answer.algorithm,
		Unavailable: set.keysAt(answer.unavailable),
		Warnings:    answer.warnings,
	}
	for _, o := range answer.opsets {
		opset := PartitionOpset{o.server, set.keysAt(o.rows), set.batchesAt(o.batches), o.work, o.finish}
		partition.Opsets = append(partition.Opsets, opset)
	}
	return partition, nil
}
