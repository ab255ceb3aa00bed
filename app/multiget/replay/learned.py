"""`plan`, `report` and `hedge` as a policy: the learner that the clients run, on a simulated clock."""

import math

import numpy as np

from multiget.learning.learner import DEFAULT_KEYS, DOWN, USABLE, Learner
from multiget.replay.feedback import Opset
from multiget.replay.scenario import READ_BYTES, Scenario
from multiget_solvers.kernels.jit import Ints

# The learner counts in milliseconds. To it, a server sends 100 MB a second.
_READ_MS = READ_BYTES / 100_000
# A proxy that reads few keys gets a smaller table of sizes, so that a thousand proxies fit in memory.
_ROOM_A_READ = 32


class Learned:
    """One proxy's. It is told the replicas of each key, and after each reply the sizes of the values."""

    def __init__(self, scenario: Scenario, seed: int) -> None:
        self._scenario, self._now, self._ms = scenario, 0.0, _READ_MS / scenario.average
        keys = min(DEFAULT_KEYS, _ROOM_A_READ * math.ceil(len(scenario.cost) / scenario.proxies))
        self._learner = Learner(lambda: self._now * self._ms / 1000, keys=keys, seed=seed)
        self._host_set = self._learner.host_set(scenario.servers, scenario.sets)
        self._priority = np.where(scenario.speed > 0, USABLE, DOWN)

    def plan(self, now: float, reads: Ints, late: Opset | None) -> tuple[list[Opset], Ints]:
        self._now, scenario = now, self._scenario
        opsets, order = self._learner.plan(
            self._host_set, scenario.set_of[reads], scenario.key_hashes[reads], self._priority, late[1] if late else 0
        )
        return [
            (server, ticket, count, None if overdue_ms is None else overdue_ms / self._ms)
            for server, ticket, count, _, overdue_ms in opsets
        ], order

    def report(self, now: float, opset: Opset, reads: Ints) -> None:
        self._now = now
        self._learner.report(opset[1], self._scenario.size[reads])
