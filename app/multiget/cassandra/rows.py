"""From the tuples of a reply to the rows that the program would have got from the driver."""

from collections.abc import Callable, Iterable, Mapping
from functools import lru_cache, partial
from itertools import chain
from operator import length_hint
from typing import Any, TypeAlias

from cassandra.query import named_tuple_factory, tuple_factory

Tuples: TypeAlias = list[tuple[Any, ...]]

_ROW_BYTES = 64


def row_maker(factory: Callable[[list[str], Tuples], Any], names: list[str]) -> Callable[[Tuples], list[Any]]:
    """It takes one page of one key, as the program's row factory does."""
    if factory is tuple_factory:
        return list
    if factory is named_tuple_factory:
        make = partial(tuple.__new__, _row_class(tuple(names)))
        return lambda tuples: list(map(make, tuples))
    return lambda tuples: listed(factory(list(names), list(tuples)))


def size_of(tuples: Tuples) -> int:
    """Roughly in bytes. The driver does not say how long a reply was."""
    return _ROW_BYTES * len(tuples) + sum(map(length_hint, chain.from_iterable(tuples)))


@lru_cache(1024)
def _row_class(names: tuple[str, ...]) -> Any:
    """The driver makes a class for each reply, which takes longer than all else that it does with one."""
    return type(named_tuple_factory(list(names), [(None,) * len(names)])[0])


def listed(page: Any) -> list[Any]:
    """As a `ResultSet` goes through what a row factory gave."""
    if isinstance(page, Iterable) and not isinstance(page, Mapping):
        return list(page)
    return [page] if page else []
