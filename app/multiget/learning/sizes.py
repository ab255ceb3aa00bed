"""Each key's size: the last one seen, from a table of fixed size; else the mean of such keys with its prefix."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from multiget.learning.key_hashes import KEY_HASH_BITS, PREFIX_BITS
from multiget.learning.records import PREFIXES, Cluster
from multiget_solvers.kernels.jit import array, leaf

# A cell is 15 bits of the key hash and a 16-bit code: 0 if empty, 1 for a miss, else 2 + the square root of the size.
Table: TypeAlias = NDArray[np.int32]
TABLE = array(np.int32)
LARGEST = 65_533.0**2
_MISS = 1
_MEAN_OVER = 1024
# A prefix's mean counts as much as the overall one when it has this many keys behind it.
_BORROWED = 2
# One key may lift a mean as if it were this many times that mean, and no more.
_LARGEST_STEP = 64


@leaf
def _cell(table: Table, key_hash: int) -> int:
    return (key_hash >> PREFIX_BITS & (1 << KEY_HASH_BITS - 15 - PREFIX_BITS) - 1) * len(
        table
    ) >> KEY_HASH_BITS - 15 - PREFIX_BITS


@leaf
def _code(table: Table, key_hash: int) -> int:
    cell = table[_cell(table, key_hash)]
    return int(cell & 0xFFFF) if cell >> 16 == key_hash >> KEY_HASH_BITS - 15 else 0


@leaf
def size_of(cluster: Cluster, table: Table, key_hash: int) -> float:
    code = _code(table, key_hash)
    if code:
        return float(max(code - 2, 0) ** 2)
    prefix = key_hash & PREFIXES - 1
    seen = cluster.mean_of[prefix]
    return float((cluster.mean_size[prefix] * seen + cluster.mean_size[PREFIXES] * _BORROWED) / (seen + _BORROWED))


@leaf
def _add_to_mean(cluster: Cluster, which: int, size: float) -> None:
    seen, mean = min(cluster.mean_of[which] + 1, _MEAN_OVER), cluster.mean_size[which]
    if seen > _LARGEST_STEP:
        size = min(size, _LARGEST_STEP * (mean + 1))
    cluster.mean_of[which], cluster.mean_size[which] = seen, mean + (size - mean) / seen


@leaf
def learn_size(cluster: Cluster, table: Table, key_hash: int, size: float) -> None:
    """A negative size is a miss."""
    if not _code(table, key_hash):
        prefix, counted = key_hash & PREFIXES - 1, max(size, 0.0)
        if counted > cluster.largest_size:  # The largest so far stays out of the means until there is a larger.
            prefix, cluster.largest_prefix = cluster.largest_prefix, prefix
            counted, cluster.largest_size = cluster.largest_size, counted
        if counted or size <= 0:
            _add_to_mean(cluster, prefix, counted)
            _add_to_mean(cluster, PREFIXES, counted)
    code = _MISS if size < 0 else int(np.sqrt(size) + 2.5)
    table[_cell(table, key_hash)] = key_hash >> KEY_HASH_BITS - 15 << 16 | code
