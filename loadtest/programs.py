"""The integer program, given to two general solvers: identical keys share variables, and greedy's answer is the hint.

OR-Tools and highspy each bring their own HiGHS and cannot share a process, so each solver runs in a child of its own.
Times are the solver's alone, without building the model.
"""

import time
from collections import Counter
from typing import NamedTuple

import numpy as np

# Generated loads are in tenths and speeds in halves, so finishes are whole in these units.
_UNITS = 20

Kind = tuple[float, tuple[int, ...]]


class Program(NamedTuple):
    """For each kind of key (a cost and its replicas), how many there are, and how many greedy put on each server."""

    count: dict[Kind, int]
    hint: dict[tuple[Kind, int], int]
    loads: list[float]
    speeds: list[float]

    @classmethod
    def of(
        cls, replicas: list[list[int]], costs: list[float], loads: list[float], speeds: list[float], hint: list[int]
    ) -> "Program":
        kinds = [(cost, tuple(sorted(servers))) for cost, servers in zip(costs, replicas, strict=True)]
        return cls(Counter(kinds), Counter(zip(kinds, hint, strict=True)), loads, speeds)

    def edges(self) -> list[tuple[Kind, int]]:
        return [(kind, server) for kind in self.count for server in kind[1]]

    def floor(self) -> float:
        """A makespan that is plainly needed. A load below it counts whether or not its server is asked."""
        return max(min(self.loads[one] + cost / self.speeds[one] for one in servers) for cost, servers in self.count)

    def makespan(self, placed: dict[tuple[Kind, int], int]) -> float:
        work = np.zeros(len(self.loads))
        for (kind, server), keys in placed.items():
            work[server] += kind[0] * keys
        return float((self.loads + work / self.speeds)[work > 0].max())


class Result(NamedTuple):
    makespan: float
    proven: bool
    seconds: float


def cp_sat(program: Program, seconds: float) -> Result:
    from ortools.sat.python import cp_model

    model, upper = cp_model.CpModel(), round(program.makespan(program.hint) * _UNITS)
    floor = round(program.floor() * _UNITS)
    makespan = model.new_int_var(floor, upper, "")
    model.add_hint(makespan, upper)
    keys = {edge: model.new_int_var(0, program.count[edge[0]], "") for edge in program.edges()}
    for edge, variable in keys.items():
        model.add_hint(variable, program.hint.get(edge, 0))
    for kind, count in program.count.items():
        model.add(sum(keys[kind, server] for server in kind[1]) == count)
    for server, (load, speed) in enumerate(zip(program.loads, program.speeds, strict=True)):
        work = sum(round(kind[0] * _UNITS / speed) * keys[kind, server] for kind in program.count if server in kind[1])
        fits = model.add(round(load * _UNITS) + work <= makespan)
        if round(load * _UNITS) > floor:
            asked = model.new_bool_var("")
            model.add_hint(asked, any(place == server for _, place in program.hint))
            fits.only_enforce_if(asked)
            model.add(work == 0).only_enforce_if(~asked)
    model.minimize(makespan)
    solver = cp_model.CpSolver()
    solver.parameters.num_workers, solver.parameters.max_time_in_seconds = 1, seconds
    status = solver.solve(model)
    found = status in (cp_model.OPTIMAL, cp_model.FEASIBLE)
    placed = {edge: solver.value(variable) for edge, variable in keys.items()} if found else program.hint
    return Result(program.makespan(placed), status == cp_model.OPTIMAL, solver.wall_time)


def highs(program: Program, seconds: float) -> Result:
    import highspy

    model, upper = highspy.Highs(), program.makespan(program.hint)
    model.silent()
    for option, value in (("threads", 1), ("time_limit", seconds), ("mip_rel_gap", 0.0)):
        model.setOptionValue(option, value)
    makespan = model.addVariable(lb=min(program.floor(), upper), ub=upper, obj=1)
    keys = {edge: model.addIntegral(ub=program.count[edge[0]]) for edge in program.edges()}
    start = [upper, *(program.hint.get(edge, 0) for edge in keys)]
    for kind, count in program.count.items():
        model.addConstr(model.qsum(keys[kind, server] for server in kind[1]) == count)
    for server, (load, speed) in enumerate(zip(program.loads, program.speeds, strict=True)):
        if mine := [kind for kind in program.count if server in kind[1]]:
            work, asked = model.qsum(kind[0] / speed * keys[kind, server] for kind in mine), model.addBinary()
            start.append(any(place == server for _, place in program.hint))
            model.addConstr(work + load * asked <= makespan)
            model.addConstr(work <= upper * asked)
    model.setSolution(len(start), np.arange(len(start), dtype=np.int32), np.array(start, float))
    began = time.perf_counter()
    model.run()
    spent = time.perf_counter() - began
    placed = {edge: round(model.val(variable)) for edge, variable in keys.items()}
    return Result(program.makespan(placed), model.getModelStatus() == highspy.HighsModelStatus.kOptimal, spent)
