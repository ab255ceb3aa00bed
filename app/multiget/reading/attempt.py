"""The things that the scheduler deals in: servers, the sets of them that hold rows, and attempts."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

from multiget.learning.learner import HostSet
from multiget_solvers.kernels.jit import Floats, Ints


class Server:
    """A store's reader adds what it needs to reach one."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.asked = 0
        """The rows that it has been asked for."""


@dataclass(slots=True, eq=False)
class Topology:
    """Each of `sets` lists the places in `servers` of a row's replicas. `host_set` is the same, for the learner."""

    servers: Sequence[Any]
    sets: Sequence[Sequence[int]]
    host_set: HostSet


Candidates: TypeAlias = tuple[Topology, Ints, Ints, Ints, Floats]
"""Where some rows may go: the topology; each row's set and key hash; each server's priority and miss probability.

The last four are as `Learner.plan` takes them. The miss probabilities may be empty.
"""


class Attempt:
    """Some rows of a call, asked of one server at one time. It outlives its call if it loses a race."""

    server: Any
    count: int
    may_be_slow = False
    """Whether the read itself could keep the server silent for long, so that silence is no sign of a dead server."""

    # The scheduler sets the rest.
    ticket = 0
    """The learner's number for it, until it has been reported."""
    reporter: "Callable[[Attempt, Ints | None, bool], None] | None" = None
    """Takes the report in place of the learner, if a remote planner made the plan."""
    expected_ms = 0.0
    hedge_delay: float | None = None
    """The seconds after which it is overdue. None if it is not to be hedged, or has been."""
    hedge_of: "Attempt | None" = None
    hedged = is_retry = stalled = False
    sent_at: float
    check_at: float

    def rows(self) -> Ints:
        raise NotImplementedError

    def heard_at(self) -> float:
        """When it was sent, or when its connection last brought something, whichever is later."""
        return self.sent_at
