"""Keeping plain Python loops within the budget."""

from collections.abc import Iterable, Iterator
from typing import TypeVar

from solvers.options import Options

_Item = TypeVar("_Item")


class Clock:
    """One algorithm's view of the budget."""

    def __init__(self, algorithm: str, options: Options) -> None:
        self.algorithm, self.options = algorithm, options

    def check(self) -> None:
        """Raise BudgetExceededError if the budget is spent."""
        self.options.check(self.algorithm)

    def pace(self, items: Iterable[_Item]) -> Iterator[_Item]:
        """The items, with a check before the first and after every few."""
        for count, item in enumerate(items):
            if not count & 63:
                self.check()
            yield item
