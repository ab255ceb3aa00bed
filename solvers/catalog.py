"""The named algorithms: what each promises, and where its code is. That code is imported on first use."""

import importlib
from collections.abc import Callable
from typing import NamedTuple, cast

from solvers.options import Options
from solvers.problem import Outcome, Problem

Run = Callable[[Problem, Options], Outcome]


class Entry(NamedTuple):
    """One algorithm. Its module has ``run(problem, options) -> Outcome``."""

    module: str
    promise: str

    def load(self) -> Run:
        return cast(Run, importlib.import_module(self.module).run)


CATALOG = {
    "greedy": Entry("solvers.general.greedy", "none"),
    "elfj": Entry(
        "solvers.ring.elfj", "optimal for equal costs; else 2, or one largest key at the slowest speed above"
    ),
    "ktype": Entry("solvers.ring.ktype", "optimal"),
    "rounding": Entry("solvers.rounding.shmoys_tardos", "2"),
    "graph-balancing": Entry("solvers.rounding.graph_balancing", "11/6"),
    "two-size": Entry("solvers.ring.two_size", "optimal"),
    "ptas": Entry("solvers.ring.ptas", "1 + ε"),
    "svensson": Entry("solvers.local.svensson", "33/17; 5/3 + small/large for two costs"),
    "layered": Entry("solvers.local.layered", "2 + ε"),
    "local-search": Entry("solvers.local.local_search", "11/6"),
    "quasi-polynomial": Entry("solvers.local.quasi_polynomial", "11/6 + ε"),
    "exact": Entry("solvers.exact.descent", "optimal, or its best so far with a true bound"),
}

ALGORITHMS = ("auto", *CATALOG)
