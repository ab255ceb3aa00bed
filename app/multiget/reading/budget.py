"""The retry budget, which hedges draw on too. It keeps a store that is in trouble from getting more load for it."""

# These two are the defaults of Finagle's RetryBudget. The floor is what gets a quiet program through a failover.
SHARE = 0.2
FLOOR_PER_SECOND = 10.0
# A new reader starts with ten seconds of the floor. The most that can be saved covers the attempts that a busy process
# has in flight when a server dies.
INITIAL, CAPACITY = 100.0, 500.0


class RetryBudget:
    """A token bucket. Each first attempt earns `SHARE` of a token, and each hedge or retry costs one.

    A retry that is answered gets its token back: it took the place of an attempt that failed, and added no work. So
    the calls that have waited for a failover all get through as soon as it is over.

    Threads share it without a lock. An update that is lost changes the balance by a token or two.
    """

    def __init__(self, now: float) -> None:
        self.first_attempts = 0
        self._balance, self._counted, self._updated_at = INITIAL, 0, now

    def allows(self, now: float) -> bool:
        earned = SHARE * (self.first_attempts - self._counted) + FLOOR_PER_SECOND * max(now - self._updated_at, 0.0)
        self._counted, self._updated_at = self.first_attempts, max(now, self._updated_at)
        self._balance = min(self._balance + earned, CAPACITY)
        return self._balance >= 1

    def spend(self, attempts: int) -> None:
        """One hedge or retry may be split over several servers, and so may leave a small debt."""
        self._balance -= attempts

    def refund(self) -> None:
        self._balance += 1
