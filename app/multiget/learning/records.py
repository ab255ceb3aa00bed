"""All that a learner remembers, as records that kernels read by name. Times are in ms since the learner began.

Probes and forgetting go by *ticks*. Each plan adds log(1 + the time since the last plan / the typical time) ticks, and
at least an eighth. So a tick is about a reply's time under heavy traffic, and about a plan under light traffic, and
nothing is forgotten only because nobody was reading.
"""

from typing import Any, TypeAlias

import numpy as np

from multiget.learning.constants import CONSTANTS
from multiget_solvers.kernels.jit import array

Cluster: TypeAlias = Any
Server: TypeAlias = Any
Opset: TypeAlias = Any
Servers: TypeAlias = Any
Opsets: TypeAlias = Any

SAMPLES = 512
PREFIXES = 1024
# The latest opsets, and their keys' hashes, are kept in rings of these lengths. An opset's index is its ticket % RING.
RING = 2**14
KEY_RING = 2**17
_F, _I = np.float64, np.int64

CLUSTER = np.dtype(
    [
        *((name, _F) for name in CONSTANTS),
        ("now", _F),
        ("ticks", _F),
        ("plans", _I),
        ("random_state", _I, (1,)),
        ("next_ticket", _I),
        ("next_key", _I),
        ("key_hashes", _I, (KEY_RING,)),
        # sizes.py: the mean size of new keys and the keys behind it, for each prefix and, last, over all.
        ("mean_size", _F, (PREFIXES + 1,)),
        ("mean_count", _F, (PREFIXES + 1,)),
        ("largest_size", _F),
        ("largest_prefix", _I),
        # cost_model.py
        ("replies", _I),
        ("refit_at", _I),
        ("samples", _F, (SAMPLES, 8)),
        ("base", _F),
        ("per_key", _F),
        ("per_byte", _F),
        ("per_opset", _F),
        ("typical", _F),  # the typical time: the geometric mean of the samples' times
        # speed.py
        ("relative_error", _F),
        # queue.py
        ("serial_fraction", _F),
        ("busy_fraction", _F),
        ("residual_variance", _F),
        ("residual_covariance", _F),
        ("report_lag", _F),
        ("foreign_share", _F),  # of the reports, those of another learner's opsets
        ("mean_wait", _F),  # in typical times
        ("mean_recent_work", _F),
        # hedging.py
        ("hedge_delay_factor", _F),
        ("hedge_budget", _F),  # in typical times
        ("overdue_remaining", _F),  # the typical times that overdue opsets have still needed
        ("hedge_win_rate", _F),
    ],
    align=True,
)
# Until the first reply the times among these only set proportions, and none is given out.
INITIAL = {name: constant.value for name, constant in CONSTANTS.items()}
INITIAL |= {"typical": 1, "base": 0.5, "per_key": 0.2, "relative_error": 0.3, "serial_fraction": 1}
INITIAL |= {"busy_fraction": 0.3, "hedge_delay_factor": 3.3, "hedge_budget": 20, "hedge_win_rate": 0.8}

SERVER = np.dtype(
    [
        # speed.py: both factors are 0 until the first reply.
        ("rtt_factor", _F),
        ("service_time_factor", _F),
        ("rtt_variance", _F),
        ("service_variance", _F),
        ("covariance", _F),
        ("measured_tick", _F),
        ("outlier_run", _F),
        # queue.py: the opsets after the last one answered, up to the last one sent, are pending.
        ("sent_ticket", _I),
        ("answered_ticket", _I),
        ("sent_sequence", _I),
        ("answered_sequence", _I),
        ("replied_at", _F),
        ("sent_since_report", _F),
        ("oldest_sent_at", _F),  # The oldest pending opset is copied, since the ring may come round before its reply.
        ("oldest_keys", _F),
        ("oldest_bytes", _F),
        ("oldest_siblings", _F),
        ("residual", _F),
        ("recent_work", _F),  # These two sums decay, and are as of plan number `recent_as_of`.
        ("recent_keys", _F),
        ("recent_as_of", _I),
        # health.py
        ("sent_at", _F),
        ("idle_since_tick", _F),
        ("probe_interval", _F),
        ("failures", _I),
        ("failed_at", _F),
        ("ejected", _I),
        ("suspect", _I),  # A caller has said that an opset is overdue, and no reply has come since.
        # hedging.py
        ("was_late", _I),
    ],
    align=True,
)

OPSET = np.dtype(
    [
        ("ticket", _I),
        ("row", _I),  # its server's index among the learner's
        ("previous", _I),  # the tickets of the opsets that were sent to the same server just before and just after
        ("next", _I),
        ("sequence", _I),  # its place among all that were sent to that server
        ("hedge_of", _I),
        ("first_key", _I),
        ("keys", _I),
        ("siblings", _I),  # how many other opsets its plan has
        ("bytes", _F),
        ("sent_at", _F),
        ("replied_at", _F),  # infinite while it is pending
        ("expected", _F),
        ("backlog", _F),  # the server's backlog and its residual, as the plan saw them
        ("residual", _F),
    ],
    align=True,
)

# What `Learner.plan` returns of an opset.
PLANNED = np.dtype([("server", _I), ("ticket", _I), ("keys", _I), ("expected", _F), ("overdue", _F)], align=True)

CLUSTERS, SERVERS, OPSETS = array(CLUSTER), array(SERVER), array(OPSET)
