"""A workload on a cluster, under conditions: everything that the policies have in common."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from multiget.engine.opsets import left_out
from multiget.errors import InvalidError
from multiget.learning.key_hashes import hash_keys
from multiget.limits import Limits
from multiget.models import Key, KeyType, parse_topology, topology_id
from multiget.models.wording import shown
from multiget.placement.hashes import PADDING
from multiget.placement.keyset import encode, look_up_all
from multiget.placement.layout import Layout, lay_out
from multiget.replay.workload import Workload
from multiget_solvers.core.sets import ReplicaSets
from multiget_solvers.kernels.jit import Floats, Ints

UTILISATION = 0.7
PAUSE_LENGTH = 300
# The size of the average value, for the policy that learns from sizes.
READ_BYTES = 10_000
# A topology that names no zones is dealt into this many.
_ZONES = 3


@dataclass(frozen=True, kw_only=True)
class Conditions:
    """What breaks such schemes in practice. Times are in average reads; the defaults break nothing."""

    opset_cost: float = 0.0
    """What a server spends on each opset, besides its keys."""
    stale: float = 0.0
    """The age of the loads that a proxy sees."""
    proxies: int = 1
    """Each sees only the work that it sent itself."""
    cost_error: float = 0.0
    """The standard deviation of the logarithm of an estimate over its true cost."""
    unknown_costs: bool = False
    """Whether every read is estimated at the average."""
    slow: float = 1.0
    """How many times as long one server takes. No policy is told."""
    slow_server: str | None = None
    pauses: float = 0.0
    """The share of the time for which each server stands still. No policy is told."""
    pause_length: float = PAUSE_LENGTH
    far: float = 0.0
    """The round trip to a server outside the proxy's zone."""


@dataclass(frozen=True)
class Scenario:
    """Multi-get ``r`` makes the reads ``start[r]:start[r + 1]``. Each has a live replica; `sets` holds no others."""

    time: Floats
    start: Ints
    set_of: Ints
    cost: Floats
    estimate: Floats
    """For each read, the cost that a policy may be told beforehand."""
    size: Ints
    """For each read, the bytes that its reply shows. They are as far off its cost as the estimate is."""
    key_hashes: Ints
    """For each read, its key as the learner knows it."""
    proxy: Ints
    proxies: int
    sets: ReplicaSets
    servers: list[str]
    speed: Floats
    """0 for a server that is down or in another datacenter."""
    trips: Floats
    """A row for each zone: the round trip from there to each server. The proxies take the zones in turn."""
    average: float
    """The mean cost of a read. The times below are in the costs' unit."""
    opset_cost: float
    stale: float
    pauses: float
    pause_length: float
    utilisation: float
    """The share of the servers' time that primary-only asks for; infinite if all multi-gets arrive at once."""
    seed: int
    notes: list[str]

    def first(self, requests: int) -> "Scenario":
        return replace(self, time=self.time[:requests], start=self.start[: requests + 1], proxy=self.proxy[:requests])


def stage(
    workload: Workload,
    topology: Mapping[str, Any],
    conditions: Conditions,
    *,
    utilisation: float | None = None,
    datacenter: str | None = None,
    key_type: KeyType = "text",
    seed: int = 0,
) -> Scenario:
    """Place the keys as the store would, and set the pace. Without `utilisation` a timed trace keeps its own."""
    parsed = parse_topology(topology)
    layout, notes = lay_out(parsed, topology_id(parsed), Limits()), list(workload.notes)
    speed = _speeds(layout, left_out(layout, None, datacenter, notes), conditions)
    live = speed[layout.sets.members] > 0
    set_start = np.append(0, np.cumsum(live))[layout.sets.start]
    sets = ReplicaSets(set_start, layout.sets.members[live], len(speed))

    set_of, key_hashes = (of_name[workload.key] for of_name in _place(layout, workload, key_type))
    served = np.diff(set_start)[set_of] > 0
    if not served.any():
        raise InvalidError("no key of the workload has a live replica in this topology")
    if not served.all():
        notes.append(f"{np.count_nonzero(~served):,} reads have no live replica, and are left out")
    request = np.repeat(np.arange(len(workload.time)), np.diff(workload.start))[served]
    kept, first = np.unique(request, return_index=True)
    time, set_of, cost = workload.time[kept] - workload.time[kept[0]], set_of[served], workload.cost[served]

    average = float(cost.mean())
    if average < 1e-100:
        raise InvalidError("the reads cost nothing, so no policy can be told from another; leave the costs out")
    opsets = len(np.unique(request * len(speed) + sets.members[set_start[set_of]]))
    busy = average * (len(cost) + conditions.opset_cost * opsets) / float(speed.sum())
    span = span_of(time)
    if span == 0:
        utilisation = np.inf
    elif utilisation is None and workload.timed:
        utilisation = busy / span
        if not 0.01 < utilisation < 2:
            notes.append("the trace runs at its own pace; if its costs are not in its times' unit, pass --utilisation")
    else:
        if utilisation is None and workload.lines:
            notes.append("the trace has no costs in the unit of its times, so its pace is set by --utilisation")
        utilisation = utilisation or UTILISATION
        time = time / span * (busy / utilisation)

    rng = np.random.default_rng([seed, 1])
    error = rng.lognormal(-(conditions.cost_error**2) / 2, conditions.cost_error, len(cost))
    return Scenario(
        time=time,
        start=np.append(first, len(cost)),
        set_of=set_of,
        cost=cost,
        estimate=error * (average if conditions.unknown_costs else cost),
        size=np.rint(np.minimum(error * cost / average * READ_BYTES, 2**40)).astype(np.int64),
        key_hashes=key_hashes[served],
        proxy=rng.integers(conditions.proxies, size=len(time)),
        proxies=conditions.proxies,
        sets=sets,
        servers=layout.names,
        speed=speed,
        trips=_abroad(layout, speed) * (conditions.far * average),
        average=average,
        opset_cost=conditions.opset_cost * average,
        stale=conditions.stale * average,
        pauses=conditions.pauses,
        pause_length=conditions.pause_length * average,
        utilisation=utilisation,
        seed=seed,
        notes=notes,
    )


def span_of(time: Floats) -> float:
    """How long the arrivals go on: from the first to the last, and one average gap more."""
    return float(time[-1] - time[0]) * len(time) / max(len(time) - 1, 1)


def _speeds(layout: Layout, down: Ints, conditions: Conditions) -> Floats:
    speed = np.ones(len(layout.names))
    speed[down] = 0
    live = sorted(name for name, up in zip(layout.names, speed, strict=True) if up)
    if conditions.slow_server is not None and conditions.slow_server not in live:
        known = ", ".join(map(shown, live[:3]))
        raise InvalidError(
            f"--slow-server is {shown(conditions.slow_server)}; it must be a live server, such as {known}"
        )
    if live:
        speed[layout.number[conditions.slow_server or live[0]]] = 1 / conditions.slow
    return speed


def _abroad(layout: Layout, speed: Floats) -> Floats:
    """For each zone that has a live server, 1 for the servers outside it. A zone lies in one datacenter."""
    zone_of = np.unique(np.stack([layout.datacenter_of, layout.zone_of]), axis=1, return_inverse=True)[1].ravel()
    if len(np.unique(zone_of[speed > 0])) == 1:
        zone_of = np.arange(len(speed)) % _ZONES
    return np.asarray(np.unique(zone_of[speed > 0])[:, None] != zone_of, np.float64)


def _place(layout: Layout, workload: Workload, key_type: KeyType) -> tuple[Ints, Ints]:
    """Each name's replica set and key hash."""
    names: list[Key] = list(workload.names)
    if workload.binary and key_type == "text":
        names, key_type = [name.encode(errors="surrogateescape").hex() for name in workload.names], "hex"
    try:
        encoded = encode(layout, names, key_type, Limits())
    except InvalidError as error:
        detail = re.sub(r"^keys\[(\d+)\]", lambda found: f"line {workload.lines[int(found[1])]}: the key", error.detail)
        raise InvalidError(detail) from None
    lengths = np.fromiter(map(len, encoded), np.int64, len(encoded))
    return look_up_all(layout, encoded)[0], hash_keys(b"\0".join(encoded) + PADDING, lengths)
