"""What one caller asks of a batch."""

from collections.abc import Callable
from typing import Any

from multiget.redis.commands import Details
from multiget_solvers.kernels.jit import Ints

VALUES, PIPELINE, ARRAY, EACH = range(4)
"""The forms of a result. The first two are for Python, and are an exception if a read fails: a list of values, and the
replies as one RESP array. The others are for the endpoint: one reply as to MGET, and a list with a reply for each key,
which without `commands` is read by GET."""


class Request:
    """What one caller asks for. `done` is called once, with the result."""

    __slots__ = ("columns", "commands", "details", "done", "first", "form", "keys", "primary_only", "resp3", "slow")

    def __init__(
        self,
        form: int,
        keys: list[bytes],
        commands: list[bytes] | None = None,
        details: dict[int, Details] | None = None,
        slow: bool = False,
        primary_only: bool = False,
        resp3: bool = False,
    ) -> None:
        """With `commands`, `keys` has the first key of each. They are `slow` unless the store flags all as fast."""
        self.form, self.keys, self.commands, self.details = form, keys, commands, details
        self.slow, self.primary_only, self.resp3 = slow, primary_only, resp3
        self.done: Callable[[Any], None]
        self.first = 0
        self.columns: Ints | None = None
        """Where its reads are in the call's table, unless they stand side by side from `first` on."""
