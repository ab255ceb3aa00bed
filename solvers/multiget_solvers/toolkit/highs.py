"""A thin wrapper of HiGHS: sparse linear and integer programs, minimised on one thread against a clock.

Importing HiGHS is slow, so only modules that are themselves imported on first use may import this one.
"""

from enum import Enum, auto
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from multiget_solvers.dependencies import explain_missing
from multiget_solvers.kernels.jit import Floats, Ints

with explain_missing():
    import highspy


class Status(Enum):
    OPTIMAL = auto()
    INFEASIBLE = auto()
    STOPPED = auto()  # out of time, or in numerical trouble


class Result(NamedTuple):
    """All figures are HiGHS's own, good only to its tolerances."""

    status: Status
    values: Floats
    """One for each column; empty if no feasible point is known. An optimal LP's are a basic solution."""
    duals: Floats
    """One for each row of an optimal LP, else empty: ≤ 0 on a row held at its upper limit, ≥ 0 at its lower."""
    bound: float
    """The objective can be no lower; -inf if nothing is known."""


class Entries(NamedTuple):
    """Nonzeros of a matrix, in any order, no place twice. `value` may be one number for all."""

    row: ArrayLike
    column: ArrayLike
    value: ArrayLike


_NONE = Entries((), (), ())
_STATUS = {
    highspy.HighsModelStatus.kOptimal: Status.OPTIMAL,
    highspy.HighsModelStatus.kInfeasible: Status.INFEASIBLE,
}


class Program:
    """A program that may grow between solves; an LP then starts from its last basis. `settings` are HiGHS options."""

    def __init__(self, **settings: bool | int | float | str) -> None:
        self._highs = highspy.Highs()  # type: ignore[no-untyped-call]
        self._integer = False
        for name, value in {"output_flag": False, "threads": 1, **settings}.items():
            _accept(self._highs.setOptionValue(name, value), name)

    def add_columns(
        self,
        count: int,
        *,
        cost: ArrayLike = 0.0,
        lower: ArrayLike = 0.0,
        upper: ArrayLike = np.inf,
        entries: Entries = _NONE,
    ) -> Ints:
        """Add variables and return their numbers. In `entries` they count from 0."""
        first = self._highs.getNumCol()
        packed = _pack(count, entries.column, entries.row, entries.value)
        status = self._highs.addCols(count, _each(cost, count), _each(lower, count), _each(upper, count), *packed)
        _accept(status, "columns")
        return np.arange(first, first + count)

    def add_rows(
        self, count: int, entries: Entries = _NONE, *, lower: ArrayLike = -np.inf, upper: ArrayLike = np.inf
    ) -> Ints:
        """Add constraints and return their numbers. In `entries` they count from 0."""
        first = self._highs.getNumRow()
        packed = _pack(count, entries.row, entries.column, entries.value)
        _accept(self._highs.addRows(count, _each(lower, count), _each(upper, count), *packed), "rows")
        return np.arange(first, first + count)

    def make_integer(self, columns: Ints) -> None:
        kinds = np.full(len(columns), highspy.HighsVarType.kInteger.value, np.uint8)
        _accept(self._highs.changeColsIntegrality(len(columns), columns.astype(np.int32), kinds), "integrality")
        self._integer |= len(columns) > 0

    def solve(self, seconds: float) -> Result:
        highs, nothing = self._highs, np.empty(0)
        if seconds <= 0:
            return Result(Status.STOPPED, nothing, nothing, -np.inf)
        # An LP's limit is on the time of all solves so far; an integer program's is on this one.
        highs.setOptionValue("time_limit", seconds + (0 if self._integer else highs.getRunTime()))
        highs.run()
        status = _STATUS.get(highs.getModelStatus(), Status.STOPPED)
        info, solution = highs.getInfo(), highs.getSolution()
        solved = status is Status.OPTIMAL
        feasible = solved or info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible.value
        values = np.array(solution.col_value) if feasible else nothing
        if self._integer:
            trusted = solved or highs.getModelStatus() == highspy.HighsModelStatus.kTimeLimit
            return Result(status, values, nothing, info.mip_dual_bound if trusted else -np.inf)
        if solved:
            return Result(status, values, np.array(solution.row_dual), info.objective_function_value)
        return Result(status, values, nothing, -np.inf)


def join(*parts: Entries) -> Entries:
    """The entries of all the parts. Within a part, any field may be one number for all."""
    spread = [np.broadcast_arrays(*map(np.atleast_1d, part)) for part in parts]
    return Entries(*(np.concatenate(field) for field in zip(*spread, strict=True)))


def _each(values: ArrayLike, count: int) -> Floats:
    return np.full(count, values, np.float64)


def _pack(
    count: int, major: ArrayLike, minor: ArrayLike, value: ArrayLike
) -> tuple[int, NDArray[np.int32], NDArray[np.int32], Floats]:
    """The compressed form that HiGHS takes."""
    lines, places, values = np.broadcast_arrays(np.asarray(major, np.int32), np.asarray(minor, np.int32), value)
    order = np.argsort(lines, kind="stable")
    start = np.searchsorted(lines[order], np.arange(count)).astype(np.int32)
    return len(order), start, places[order], values[order].astype(np.float64)


def _accept(status: highspy.HighsStatus, what: str) -> None:
    if status == highspy.HighsStatus.kError:
        raise ValueError(f"HiGHS refused the {what}")
