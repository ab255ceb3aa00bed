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
    "exact": Entry("solvers.exact.descent", "optimal, or its best so far with a true bound"),
}

ALGORITHMS = ("auto", *CATALOG)
