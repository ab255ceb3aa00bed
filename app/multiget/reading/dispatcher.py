"""What the calls of one reader share within a process."""

from collections.abc import Callable, Sequence
from typing import Any

from multiget.learning.learner import Learner
from multiget.reading.attempt import Attempt, Server
from multiget.reading.budget import RetryBudget
from multiget.reading.metrics import COUNTERS
from multiget.reading.options import Options
from multiget_solvers.kernels.jit import Ints


class Dispatcher:
    """The learner, the budget, the time limits and the counters. A forked child needs one of its own."""

    def __init__(self, options: Options, clock: Callable[[], float], read_timeout: float | None = None) -> None:
        """`read_timeout` is the wrapped client's limit on one reply, if it has one."""
        self.learner, self.budget = Learner(clock), RetryBudget(clock())
        self.timeout, self.hedging = options.timeout, options.hedge
        self.stall_timeout: float = min(1.0, options.timeout / 4, read_timeout or 1.0)
        """The seconds of silence after which a server is given up. A call has time to try three more."""
        self.calls = self.keys = self.misses = self.confirmed = self.hedges = 0
        self.retries = self.redirects = self.errors = self.planned_remotely = 0

    def report(self, attempt: Attempt, sizes: Ints | None, failed: bool = False) -> None:
        """Tell the learner how an attempt went. Only the first report of each counts."""
        if attempt.ticket:
            if attempt.reporter:
                attempt.reporter(attempt, sizes, failed)
            else:
                self.learner.report(attempt.ticket, sizes, failed)
            attempt.ticket = 0

    def stats(self, servers: Sequence[Server]) -> dict[str, Any]:
        """The counters, and under `servers` what has been learned of each of these."""
        learned = {one["server"]: one for one in self.learner.servers([server.name for server in servers])}
        described = [{**learned[server.name], "keys": server.asked} for server in servers]
        return {name: getattr(self, name) for name in COUNTERS} | {"servers": described}
