"""Shmoys and Tardos's rounding (Wang and Sitters §2): cut each server's shares into slots, and match keys to slots."""

from typing import NamedTuple

import numpy as np

from multiget_solvers.dependencies import explain_missing
from multiget_solvers.kernels.jit import Floats, Ints

with explain_missing():
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import maximum_bipartite_matching

# A share below this is an LP solver's noise. All such together are less than one key, so a matching still exists.
DUST = 1e-7


class Shares(NamedTuple):
    """Keys split over servers. Each key's shares add up to 1."""

    key: Ints
    server: Ints
    share: Floats

    def keep(self, which: Ints) -> "Shares":
        return Shares(self.key[which], self.server[which], self.share[which])


def overlaps(lengths: Floats, others: Floats) -> tuple[Ints, Ints, Floats]:
    """Lay two rows of pieces side by side. Returns which piece of each row meet, and for how long."""
    ends, other_ends = np.cumsum(lengths), np.cumsum(others)
    cuts = np.sort(np.concatenate([ends, other_ends]), kind="stable")
    length = np.diff(cuts, prepend=0)
    middle = (cuts - length / 2)[length > DUST]
    return np.searchsorted(ends, middle), np.searchsorted(other_ends, middle), length[length > DUST]


def match(left: Ints, right: Ints) -> Ints:
    """For a largest matching of these edges, each left vertex's partner, or -1."""
    graph = csr_array((np.ones(len(left), np.bool_), (left, right)))
    partner: Ints = maximum_bipartite_matching(graph, perm_type="column")
    return partner


def round_shares(shares: Shares, cost: Floats, server_of: Ints) -> None:
    """Write a server for each of these keys. No server gains more than the cost of its largest split key.

    A server's shares, largest key first, fill slots of one key each. Whichever key a slot gets costs no more than the
    work in the slot before.
    """
    server_of[shares.key] = shares.server
    key, server, share = shares.keep(np.flatnonzero(np.bincount(shares.key)[shares.key] > 1))
    if not len(key):
        return
    total = np.bincount(server, share)
    slots = np.ceil(total).astype(np.int64)
    # A filler, which sorts last, completes each server's last slot.
    order = np.lexsort((np.append(-cost[key], np.ones(len(total))), np.append(server, np.arange(len(total)))))
    piece, slot, _ = overlaps(np.append(share, slots - total)[order], np.ones(slots.sum()))
    real = order[piece] < len(key)
    split, number = np.unique(key[order[piece][real]], return_inverse=True)
    partner = match(number, slot[real])
    assert partner.min() >= 0, "Hall's theorem gives every key a slot"
    server_of[split] = np.repeat(np.arange(len(slots)), slots)[partner]
