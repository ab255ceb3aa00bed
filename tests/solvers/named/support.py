"""What the tests of the named algorithms share."""

import numpy as np

from solvers import ReplicaSets
from solvers.problem import Problem
from tests.oracles.brute import setting

# No test may depend on speed.
AMPLE_MS = 600_000


def problem_of(case):
    live, costs, loads, speeds = setting(case)
    sets = ReplicaSets.of(live, len(loads))
    return Problem(np.array(costs, float), sets.start, sets.members, np.array(loads, float), np.array(speeds, float))
