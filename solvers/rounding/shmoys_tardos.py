"""`rounding`: the LP, slots and a matching. Within 2 of the optimum, at any speeds (Wang and Sitters §2)."""

import numpy as np

from solvers.clock import Clock
from solvers.options import Options
from solvers.problem import Outcome, Problem
from solvers.rounding.relaxation import relax
from solvers.rounding.slots import round_shares


def run(problem: Problem, options: Options) -> Outcome:
    shares, _, lower = relax(problem, Clock("rounding", options), one_big_key=False)
    server_of = np.empty(len(problem.cost), np.int64)
    round_shares(shares, problem.cost, server_of)
    return Outcome(server_of, lower)
