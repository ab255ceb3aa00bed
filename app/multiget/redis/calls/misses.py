"""What is known of misses, so that few of them cost a second round trip."""

import numpy as np

from multiget_solvers.kernels.jit import Floats

_REMEMBERED = 2**20
_RECENT_ROWS = 1000
# Under this share, not one usual call in a hundred has a miss to confirm.
_NEGLIGIBLE = 0.0004
NO_MISSES, NO_TABLE = np.zeros(0), np.zeros(0, np.int16)


class Misses:
    """Threads share it without a lock: a count that is lost only blurs an estimate."""

    def __init__(self, remember: bool) -> None:
        self.table = np.zeros(_REMEMBERED, np.int16) if remember else NO_TABLE
        """The reads that missed last time, which go straight to the primary. See `miss_cell`."""
        self.unforeseen = 0.0
        """Recent misses that the table did not have. Who was asked has no bearing on it, so plans cannot feed back."""
        self._rows = 1.0

    def miss_probability(self, is_replica: Floats, rows: int) -> Floats:
        """For a call of so many rows: each server's chance that a row must then be asked of its primary."""
        share, kept = min(self.unforeseen / self._rows, 1.0), _RECENT_ROWS / (_RECENT_ROWS + rows)
        self.unforeseen, self._rows = self.unforeseen * kept, self._rows * kept + rows
        return is_replica * share if share > _NEGLIGIBLE else NO_MISSES
