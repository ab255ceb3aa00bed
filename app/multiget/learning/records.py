"""All that a learner remembers, as records that kernels read by name. Times are in ms since the learner began.

*Age* is the learner's other clock. From one plan to the next it grows by log(1 + the time between them / a typical
reply's), and by an eighth at least. Under heavy traffic it counts reply times, and under light traffic little more than
plans, so that nothing is forgotten, or retried, only because nobody was reading.
"""

from typing import Any, TypeAlias

import numpy as np

from multiget_solvers.kernels.jit import array

Cluster: TypeAlias = Any
Server: TypeAlias = Any
Ticket: TypeAlias = Any
Servers: TypeAlias = Any
Tickets: TypeAlias = Any

SAMPLES = 512
PREFIXES = 1024
TICKETS = 2**14
MARKS = 2**17
_F, _I = np.float64, np.int64

CLUSTER = np.dtype(
    [
        ("now", _F),
        ("age", _F),
        ("plans", _I),
        ("chance", _I, (1,)),
        ("next_ticket", _I),
        # The key_hashes of the latest tickets' keys, in a ring, for when their sizes are reported.
        ("next_mark", _I),
        ("key_hashes", _I, (MARKS,)),
        # sizes.py: the mean size of a key that is not in the table, by its prefix and, last, over all.
        ("mean_size", _F, (PREFIXES + 1,)),
        ("mean_of", _F, (PREFIXES + 1,)),
        ("largest_size", _F),
        ("largest_prefix", _I),
        # peers.py: the latest replies, and the ordinary server that they show.
        ("replies", _I),
        ("refit_at", _I),
        ("samples", _F, (SAMPLES, 8)),
        ("base", _F),
        ("per_key", _F),
        ("per_byte", _F),
        ("per_part", _F),
        ("typical", _F),
        # speed.py: the usual miss of an estimate, as a share of it.
        ("spread", _F),
        # queue.py
        ("serial", _F),
        ("occupied", _F),
        ("hints", _F),
        ("hits", _F),
        ("lag", _F),
        ("strays", _F),
        ("wait", _F),
        ("usual_work", _F),
        # hedging.py
        ("patience", _F),
        ("allowance", _F),
        ("remaining", _F),
        ("won", _F),
    ],
    align=True,
)
# Until the first reply the times among these only set proportions, and none is given out.
FIRST_GUESSES = {
    "typical": 1,
    "base": 0.5,
    "per_key": 0.2,
    "spread": 0.3,
    "serial": 1,
    "occupied": 0.3,
    "patience": 2,
    "allowance": 20,
    "won": 0.8,
}

SERVER = np.dtype(
    [
        # speed.py: its base time and its work's time as multiples of the peers', and their covariance.
        ("far", _F),
        ("slow", _F),
        ("far_var", _F),
        ("slow_var", _F),
        ("covariance", _F),
        ("measured_age", _F),
        ("strikes", _F),
        # queue.py: the last ticket sent and the last answered. Those between them are out.
        ("last", _I),
        ("answered", _I),
        ("last_turn", _I),
        ("answered_turn", _I),
        ("heard_at", _F),
        ("unheard", _F),  # opsets sent since then
        ("oldest_sent", _F),
        ("oldest_keys", _F),
        ("oldest_bytes", _F),
        ("oldest_others", _F),
        ("surprise", _F),
        # health.py
        ("sent_at", _F),
        ("sent_age", _F),
        ("wait_age", _F),
        ("failures", _I),
        ("failed_at", _F),
        ("resting", _I),
        ("accused", _I),  # a caller has said that an opset is overdue, and no reply has come since
        # hedging.py
        ("was_late", _I),
        # Its keys of late, as of that plan.
        ("keys", _F),
        ("work", _F),
        ("work_as_of", _I),
        ("keys_as_of", _I),
    ],
    align=True,
)

TICKET = np.dtype(
    [
        ("number", _I),
        ("row", _I),
        ("before", _I),  # the tickets sent to the same server just before it and just after
        ("after", _I),
        ("turn", _I),  # its place among all that were sent to that server
        ("hedges", _I),  # the ticket that it is a hedge of
        ("first_mark", _I),
        ("count", _I),
        ("others", _I),  # the other opsets of its plan
        ("bytes", _F),
        ("sent", _F),
        ("replied", _F),  # infinite while it is out
        ("expected", _F),
        ("ahead", _F),  # our own work in front of it, as the plan saw it
        ("hint", _F),  # what was left then of the server's last surprise
    ],
    align=True,
)

# What one plan knows of a server that holds one of its keys.
SEEN = np.dtype(
    [(name, _I) for name in ("server", "row", "state", "given", "priority", "holds", "count", "part", "next_place")]
    + [(name, _F) for name in ("base", "slow", "load", "ahead", "hint", "work")],
    align=True,
)

PART = np.dtype([("server", _I), ("ticket", _I), ("count", _I), ("expected", _F), ("overdue", _F)], align=True)

CLUSTERS, SERVERS, TICKET_RING, PARTS = (array(one) for one in (CLUSTER, SERVER, TICKET, PART))
