"""From the tuples of a reply to the rows that the program would have got from the driver."""

from collections.abc import Callable, Iterable, Mapping
from functools import lru_cache
from itertools import accumulate, count, groupby, pairwise, repeat
from operator import itemgetter, length_hint
from typing import Any, TypeAlias

from cassandra.query import named_tuple_factory, tuple_factory

Tuples: TypeAlias = list[tuple[Any, ...]]

_ROW_BYTES = 64


def key_spans(tuples: Tuples, column: int, cql_type: Any, version: int) -> dict[bytes, tuple[int, int]] | None:
    """For the bytes of each key in a reply, where its rows start and stop. None if that cannot be told."""
    try:
        keys = list(map(cql_type.serialize, map(itemgetter(column), tuples), repeat(version)))
        stops = dict(zip(keys, count(1)))
    except Exception:  # The program has changed how the driver decodes this type.
        return None
    # A partition's rows come together, so each key starts where the one before it stops.
    together = len(stops) == len(keys) or len(stops) == sum(1 for _ in groupby(keys))
    return dict(zip(stops, pairwise([0, *stops.values()]), strict=True)) if together else None


def row_slicer(factory: Any, names: list[str], tuples: Tuples) -> Callable[[slice], list[Any]]:
    """Gives the rows of one key's page. A factory is called as the driver would call it, unless its rows are tuples."""
    if factory is tuple_factory:
        return tuples.__getitem__
    if factory is named_tuple_factory:
        return list(map(tuple.__new__, repeat(_row_class(tuple(names))), tuples)).__getitem__
    return lambda span: listed(factory(list(names), tuples[span]))


def running_sizes(tuples: Tuples) -> list[int]:
    """Roughly the bytes before each row, and then of them all. The driver does not say how long a reply was."""
    lengths = map(map, repeat(length_hint), tuples)
    return list(accumulate(map(sum, lengths, repeat(_ROW_BYTES)), initial=0))


@lru_cache(1024)
def _row_class(names: tuple[str, ...]) -> Any:
    """The driver makes a class for each reply, which takes longer than all else that it does with one."""
    return type(named_tuple_factory(list(names), [(None,) * len(names)])[0])


def listed(page: Any) -> list[Any]:
    """As a `ResultSet` goes through what a row factory gave."""
    if isinstance(page, Iterable) and not isinstance(page, Mapping):
        return list(page)
    return [page] if page else []
