"""Numbers in, numbers out: assign keys to replicas so that the last server finishes as early as possible."""

from solvers.catalog import ALGORITHMS
from solvers.entry import solve
from solvers.errors import BudgetExceededError, InvalidInputError, NotApplicableError, SolverError
from solvers.flowtime.entry import Schedule, schedule
from solvers.sets import ReplicaSets
from solvers.solution import Solution

__all__ = [
    "ALGORITHMS",
    "BudgetExceededError",
    "InvalidInputError",
    "NotApplicableError",
    "ReplicaSets",
    "Schedule",
    "Solution",
    "SolverError",
    "schedule",
    "solve",
]
