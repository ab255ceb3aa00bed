"""`auto` against the clock. Kernels count steps, so this runs ever longer searches until the time is nearly up."""

from importlib.util import find_spec

from multiget_solvers.auto.decide import METHODS, decide
from multiget_solvers.core.options import Options
from multiget_solvers.core.problem import OPTIMAL_WITHIN, Outcome, Problem, makespan_of
from multiget_solvers.kernels.jit import Ints

_FIRST_EFFORT = 20_000
# A run is sized to this share of the time left, since the cost of a step varies.
_SHARE = 0.6
# With this much time, a gap that a quarter of it has not closed goes to the integer program, for half of the rest.
# It seldom finds a better partition, but often proves the one in hand.
_PROGRAM_FROM_MS = 200
# multiget-slim has no solver for it.
_HAS_HIGHS = find_spec("highspy") is not None


def decide_within(
    problem: Problem, options: Options, share_time: bool, program: bool = True
) -> tuple[Ints, float, str]:
    """The best assignment, bound and method of all the runs. The first is made whatever the budget.

    With `share_time`, half of the budget is left for the caller; else a fiftieth, for making the answer.
    """
    reserve = options.budget_ms / 2000 if share_time else options.budget_ms / 50_000
    before = options.seconds_left()
    best, lower, method = decide(problem, options.seed, 0)
    upper, left = makespan_of(problem, best), options.seconds_left()
    overhead, effort, run = before - left, _FIRST_EFFORT + 10 * len(problem.replica), 0
    name, program_due = METHODS[method], program and _HAS_HIGHS and options.budget_ms >= _PROGRAM_FROM_MS
    while upper > lower * (1 + OPTIMAL_WITHIN) and left - reserve > 2 * overhead:
        if program_due and options.budget_ms - left * 1000 > _PROGRAM_FROM_MS / 4:
            from multiget_solvers.exact.descent import improve

            found, lower = improve(problem, Options((left - reserve) * 500), Outcome(best, lower))
            if found is not best:
                best, upper, name = found, makespan_of(problem, found), "exact"
            program_due, was, left = False, left, options.seconds_left()
            effort = int(effort * (left - reserve) / (was - reserve))
            continue
        run, before = run + 1, left
        found, bound, how = decide(problem, options.seed ^ run, effort)
        makespan, lower = makespan_of(problem, found), max(lower, bound)
        if makespan < upper:
            best, upper, name = found, makespan, METHODS[how]
        left = options.seconds_left()
        effort = min(2**60, int(effort * min(4, _SHARE * (left - reserve) / max(before - left, 1e-6))))
    return best, lower, name
