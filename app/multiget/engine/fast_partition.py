"""The commonest partition, answered without making a Python object of any key.

That is: distinct text keys that need no escape, on a topology that is held, for `auto` with no budget. The answer is
the one that `reading` and `answering` would give, byte for byte but for its timings. Any other request, and any that
is wrong, is left to them.
"""

from functools import cache
from time import perf_counter_ns

import msgspec
import numpy as np
import orjson

from multiget.engine.opsets import by_server, left_out
from multiget.engine.plain_lists import read_decimals, read_strings
from multiget.engine.splice import splice_opsets
from multiget.engine.topologies import Topologies
from multiget.models import PartitionRequest
from multiget.models.fast_decoder import partial_decoder
from multiget.placement.hashes import SLOT
from multiget.placement.lookup import look_up
from multiget_solvers.auto.decide import METHODS
from multiget_solvers.auto.direct import NO_SLACK, solve_directly
from multiget_solvers.core.checks import down_flags
from multiget_solvers.core.errors import SolverError
from multiget_solvers.core.problem import OPTIMAL_WITHIN
from multiget_solvers.kernels.jit import Flags, Floats

PartitionStats = tuple[float, float, float, int, int, float, int, str, bool]
"""Of one partition: microseconds to parse, place and solve; keys; opsets; makespan over bound; unavailable keys;
the algorithm; whether it is proven. A plain tuple, since a named one takes four times as long to make."""

_decode = partial_decoder(PartitionRequest, ("loads", "speeds", "down", "slack", "seed"), ("keys", "costs", "topology"))
_decode_costs = partial_decoder(PartitionRequest, ("costs",), ())
_INT, _FLOAT = np.dtype(np.int64), np.dtype(np.float64)
# These are within the limits of `weight.is_light`. Servers are limited because each costs time, asked or not.
_MAX_KEYS, _MAX_REPLICAS, _MAX_SERVERS = 1_000, 10_000, 128
_NO_INTS, _ONES = np.empty(0, _INT), np.ones(_MAX_KEYS)


def partition(topologies: Topologies, body: bytes) -> tuple[bytes, PartitionStats] | None:
    """For a small body: the answer's text and its stats, if the request is of this kind and is light."""
    arrived, limits = perf_counter_ns(), topologies.limits
    try:
        request = _decode(body)
    except (msgspec.DecodeError, ValueError, RecursionError):
        return None
    name = topologies.id_for_json(bytes(request.topology))
    layout = None if name is None else topologies.held(name)
    if layout is None or len(layout.names) > _MAX_SERVERS or layout.stale_down or len(body) > limits.json_values:
        return None
    keys, costs = bytes(request.keys), bytes(request.costs)
    if not keys or not (keys.isascii() or _is_utf8(keys)):
        return None
    joined, count = read_strings(keys)
    data, replicas = joined.tobytes(), count * layout.widest
    if not 0 < count <= _MAX_KEYS or count > limits.keys or replicas > _MAX_REPLICAS or replicas > limits.replicas:
        return None
    cost = np.empty(count, _FLOAT) if costs else _ONES[:count].copy()
    if costs and not read_decimals(costs, cost) and not _read_any_costs(costs, cost):
        return None

    started = perf_counter_ns()
    set_of, spots = np.empty(count, _INT), np.empty(count, _INT) if layout.hashing == SLOT else _NO_INTS
    kept, digest = look_up(data, _NO_INTS, limits.key_bytes, layout.hashing, layout.index, cost, set_of, spots)
    warnings: list[str] = []
    loads, speeds, down = _default_servers(len(layout.names))
    if request.loads:
        loads = by_server(layout, "loads", request.loads, 0.0, warnings)
    if request.speeds:
        speeds = by_server(layout, "speeds", request.speeds, 1.0, warnings)
    if layout.down or request.down:
        down = down_flags(left_out(layout, request.down, None, warnings), len(down))
    if kept != count or warnings:
        return None

    placed = perf_counter_ns()
    given = layout.sets.start, layout.sets.members, set_of, cost, loads, speeds, down
    slack = NO_SLACK if request.slack is None else request.slack
    try:  # What `solve` would call. Its checks and conversions would add a tenth.
        (server_of, work, finish, makespan, bound), method = solve_directly(
            given, slack, (digest + request.seed) % 2**63
        )
    except SolverError:
        return None
    solved = perf_counter_ns()

    table = orjson.dumps((layout.names, work.tolist(), finish.tolist()))
    text, opsets, unavailable = splice_opsets(data, server_of, spots, table, len(down))
    algorithm, optimal = METHODS[method], makespan <= bound * (1 + OPTIMAL_WITHIN)
    place, solve = (placed - started) / 1000, (solved - placed) / 1000
    rest = {
        "makespan": makespan,
        "lower_bound": bound,
        "optimal": optimal,
        "algorithm": algorithm,
        "unavailable": _select_keys(data, server_of < 0) if unavailable else (),
        "warnings": (),
        "topology_id": layout.id,
        "timing_us": {"place": place, "solve": solve, "total": (perf_counter_ns() - started) / 1000},
    }
    ratio = makespan / bound if bound and not optimal else 1.0
    stats = (started - arrived) / 1000, place, solve, count, opsets, ratio, unavailable, algorithm, optimal
    return b"".join((b"{", text.tobytes(), orjson.dumps(rest)[1:])), stats


@cache
def _default_servers(servers: int) -> tuple[Floats, Floats, Flags]:
    """The loads, speeds and flags of a request that gives none. Nothing writes to them."""
    return np.zeros(servers), np.ones(servers), down_flags(None, servers)


def _read_any_costs(text: bytes, cost: Floats) -> bool:
    try:
        costs = _decode_costs(b'{"costs":%b}' % text).costs or ()
    except msgspec.DecodeError:
        return False
    if len(costs) == len(cost):
        cost[:] = costs
    return len(costs) == len(cost)


def _is_utf8(data: bytes) -> bool:
    try:
        data.decode()
    except UnicodeDecodeError:
        return False
    return True


def _select_keys(data: bytes, chosen: Flags) -> list[str]:
    return [key for key, flag in zip(data.decode().split("\0"), chosen.tolist(), strict=False) if flag]
