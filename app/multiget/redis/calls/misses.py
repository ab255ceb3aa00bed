"""What is known of misses, so that few of them cost a second round trip."""

import numpy as np

from multiget_solvers.kernels.jit import Floats

_MISSED_KEYS = 2**20
_RECENT_KEYS = 1000
# Under this share, not one usual call in a hundred has a miss to confirm.
_NEGLIGIBLE = 0.0004
_NONE = np.zeros(0)


class Misses:
    """Threads share it without a lock: a count that is lost only blurs an estimate."""

    def __init__(self, trusting: bool) -> None:
        self.table = np.zeros(0 if trusting else _MISSED_KEYS, np.int16)
        """The keys that missed when last read, which go straight to the primary. See `miss_cell`."""
        self.unforeseen = 0.0
        """Recent misses that the table did not have. Who was asked has no bearing on it, so plans cannot feed back."""
        self._keys = 1.0

    def miss_probability(self, replicas: Floats, keys: int) -> Floats:
        """For a call of so many keys: each server's chance that a key must then be asked of its primary."""
        share, kept = min(self.unforeseen / self._keys, 1.0), _RECENT_KEYS / (_RECENT_KEYS + keys)
        self.unforeseen, self._keys = self.unforeseen * kept, self._keys * kept + keys
        return replicas * share if share > _NEGLIGIBLE else _NONE
