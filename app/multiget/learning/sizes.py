"""A key's size: the last one seen, if the table still has it, or else the mean of new keys with its prefix."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from multiget.learning.key_hashes import KEY_HASH_BITS, PREFIX_BITS
from multiget.learning.records import PREFIXES, Cluster
from multiget_solvers.kernels.jit import array, leaf

# A cell is the key hash's top 15 bits and a 16-bit code: 0 if empty, 1 for a miss, or 2 + the square root of the size.
Table: TypeAlias = NDArray[np.int32]
TABLE = array(np.int32)
MAX_SIZE = 65_533.0**2
_MISS = 1
_TAG_SHIFT = KEY_HASH_BITS - 15
_INDEX_BITS = _TAG_SHIFT - PREFIX_BITS
_WINDOW = 1024
# A prefix's mean is blended with the overall mean, which weighs as much as this many keys.
_PRIOR_KEYS = 2
# A key counts in a mean as at most this many times that mean.
_MAX_RATIO = 64


@leaf
def _cell(table: Table, key_hash: int) -> int:
    return (key_hash >> PREFIX_BITS & (1 << _INDEX_BITS) - 1) * len(table) >> _INDEX_BITS


@leaf
def _code(table: Table, key_hash: int) -> int:
    cell = table[_cell(table, key_hash)]
    return int(cell & 0xFFFF) if cell >> 16 == key_hash >> _TAG_SHIFT else 0


@leaf
def size_of(cluster: Cluster, table: Table, key_hash: int) -> float:
    code = _code(table, key_hash)
    if code:
        return float(max(code - 2, 0) ** 2)
    prefix = key_hash & PREFIXES - 1
    count, means = cluster.mean_count[prefix], cluster.mean_size
    return float((means[prefix] * count + means[PREFIXES] * _PRIOR_KEYS) / (count + _PRIOR_KEYS))


@leaf
def _add_to_mean(cluster: Cluster, which: int, size: float) -> None:
    count, mean = min(cluster.mean_count[which] + 1, _WINDOW), cluster.mean_size[which]
    if count > _MAX_RATIO:
        size = min(size, _MAX_RATIO * (mean + 1))
    cluster.mean_count[which], cluster.mean_size[which] = count, mean + (size - mean) / count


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
    table[_cell(table, key_hash)] = key_hash >> _TAG_SHIFT << 16 | code
