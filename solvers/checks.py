"""Validation of the numbers, done once ahead of any algorithm."""

import numpy as np
from numpy.typing import ArrayLike

from solvers.errors import InvalidInputError
from solvers.jit import Flags, Floats, Ints, leaf

# Costs, loads and speeds stay within these, so that no product or quotient of their sums can overflow.
LARGEST = 1e100
SLOWEST = 1e-100

_FLOAT, _INT, _FLAG = np.dtype(np.float64), np.dtype(np.int64), np.dtype(np.bool_)


class OutOfRangeError(InvalidInputError):
    """From a kernel, which cannot say more: see `explain_range`."""


def floats(name: str, values: ArrayLike | None, count: int, default: float) -> Floats:
    """One float for each key or server, laid out as the kernels take it."""
    if values is None:
        array = np.empty(count)
        array.fill(default)
        return array
    try:
        array = np.ascontiguousarray(values, _FLOAT)
    except (TypeError, ValueError, OverflowError) as error:
        raise InvalidInputError(f"{name} must be numbers: {error}") from None
    if array.shape != (count,):
        raise InvalidInputError(f"{name} must be a flat list of {count} numbers, not {array.size}")
    return array if array.flags.writeable else array.copy()


def indices(name: str, values: ArrayLike) -> Ints:
    """Whole numbers, laid out as the kernels take them."""
    array = np.ascontiguousarray(values)
    if array.ndim != 1 or (array.dtype is not _INT and array.dtype.kind not in "iu" and len(array)):
        raise InvalidInputError(f"{name} must be a flat list of whole numbers")
    return array if array.dtype is _INT and array.flags.writeable else array.astype(_INT)


def down_flags(down: ArrayLike | None, servers: int) -> Flags:
    """A flag for each server, from the numbers of those that are down."""
    flags = np.zeros(servers, _FLAG)
    if down is not None:
        numbers = indices("down", list(down) if isinstance(down, set | frozenset) else down)
        _require("down", numbers, 0, servers - 1)
        flags[numbers] = True
    return flags


@leaf
def in_range(sets: int, set_of: Ints, cost: Floats, load: Floats, speed: Floats) -> bool:
    """Whether every number is legal. NaN is not. `explain_range` says which one fails."""
    legal = True
    for key in range(len(cost)):
        legal &= 0 <= set_of[key] < sets and 0 <= cost[key] <= LARGEST
    for server in range(len(load)):
        legal &= 0 <= load[server] <= LARGEST and SLOWEST <= speed[server] <= LARGEST
    return legal


def explain_range(sets: int, set_of: Ints, cost: Floats, load: Floats, speed: Floats) -> None:
    """Raise for the first number that `in_range` objects to."""
    _require("set_of", set_of, 0, sets - 1)
    _require("costs", cost, 0, LARGEST)
    _require("loads", load, 0, LARGEST)
    _require("speeds", speed, SLOWEST, LARGEST)


def _require(name: str, values: Floats | Ints, least: float, most: float) -> None:
    wrong = np.flatnonzero(~((values >= least) & (values <= most)))
    if len(wrong):
        message = f"{name}[{wrong[0]}] is {values[wrong[0]]}; it must be from {least:g} to {most:g}"
        raise InvalidInputError(message) from None
