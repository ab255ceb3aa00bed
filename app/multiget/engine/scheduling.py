"""POST /v1/schedule and `multiget schedule`: the request, the answer, and the way from one to the other."""

from typing import Annotated, Literal, Self

from pydantic import ConfigDict, Field, model_validator, with_config
from typing_extensions import TypedDict  # pydantic needs this one before Python 3.12

from multiget.limits import Limits, within
from multiget.models.fields import LARGEST, Amount, ByName, Many, Model, either
from multiget.models.wording import REQUESTS_BY_ROUTE, shown

__all__ = ["Job", "ScheduleAnswer", "ScheduleRequest", "ScheduledJob", "schedule", "warm_up"]

_DEFAULT_LIMITS = Limits()
_DEFAULT_BUDGET_MS = 10_000.0

_Id = Annotated[str | int, either("a string or a whole number")]


class Job(Model):
    """Work that one server must do."""

    id: _Id = Field(description="Names the job in the answer. No two jobs may share one.")
    release: float = Field(0, ge=-LARGEST, le=LARGEST, description="When it arrives: any scale, or a timestamp.")
    costs: ByName[Amount] = Field(
        description="Each server that can run it → the time that it takes there, in the releases' unit.",
        json_schema_extra={"minProperties": 1},
    )


class ScheduleRequest(Model):
    """Jobs that arrive over time. A job's flow is the time from its release to its end."""

    model_config = ConfigDict(
        json_schema_extra={
            "examples": [
                {
                    "objective": "max_flow",
                    "jobs": [
                        {"id": "q1", "release": 0, "costs": {"a": 3, "b": 5}},
                        {"id": "q2", "release": 1, "costs": {"a": 4}},
                        {"id": "q3", "release": 2, "costs": {"a": 1, "b": 3}},
                    ],
                }
            ]
        }
    )

    objective: Literal["max_flow", "total_flow"] = Field(
        "max_flow", description="Keep the largest flow small, or the sum of all. With the second, jobs are interrupted."
    )
    jobs: Many[Job] = Field(description="In any order; may be empty.")
    algorithm: Literal["auto", "bansal-kulkarni", "greedy"] = Field(
        "auto", description="`auto` improves both of the others and takes the better. Either name gives that one alone."
    )
    budget_ms: float | None = Field(
        None, ge=0, description="The most time that the solver may take; 10,000 if left out."
    )
    seed: int = Field(0, ge=-(2**63), lt=2**64, description="Varies the moves that `auto` tries.")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        first: dict[str, int] = {}
        for at, job in enumerate(self.jobs):
            if not job.costs:
                raise ValueError(f"jobs[{at}].costs is empty; it must name a server that can run the job")
            # By repr, since a caller could crowd a table of whole numbers.
            if (earlier := first.setdefault(repr(job.id), at)) != at:
                raise ValueError(f"jobs[{at}].id is {shown(job.id)}, as is jobs[{earlier}].id; give each job its own")
        return self

    def allowed_ms(self, limits: Limits) -> float:
        """The time that the solver gets."""
        return min(_DEFAULT_BUDGET_MS, limits.budget_ms) if self.budget_ms is None else self.budget_ms


REQUESTS_BY_ROUTE["/v1/schedule"] = ScheduleRequest


class ScheduledJob(TypedDict):
    """Where and when one job runs."""

    id: str | int
    server: str
    runs: Annotated[list[tuple[float, float]], Field(description="[start, end] of each time that it runs, in order.")]
    flow: Annotated[float, Field(description="From its release to its end; more precise than a timestamp can be.")]


@with_config(
    ConfigDict(
        json_schema_extra={
            "examples": [
                {
                    "jobs": [
                        {"id": "q1", "server": "b", "runs": [[0.0, 5.0]], "flow": 5.0},
                        {"id": "q2", "server": "a", "runs": [[1.0, 5.0]], "flow": 4.0},
                        {"id": "q3", "server": "a", "runs": [[5.0, 6.0]], "flow": 4.0},
                    ],
                    "max_flow": 5.0,
                    "total_flow": 13.0,
                    "lower_bound": 5.0,
                    "optimal": True,
                    "algorithm": "greedy+moves",
                    "warnings": [],
                }
            ]
        }
    )
)
class ScheduleAnswer(TypedDict):
    """A schedule. No job starts before its release or changes server, and a server runs one job at a time."""

    jobs: Annotated[list[ScheduledJob], Field(description="In the request's order.")]
    max_flow: Annotated[float, Field(description="The largest flow; 0 if there is no job.")]
    total_flow: Annotated[float, Field(description="The sum of the flows.")]
    lower_bound: Annotated[float, Field(description="Proven: no schedule does better on the chosen objective.")]
    optimal: Annotated[bool, Field(description="Whether the objective meets the bound, to a relative 1e-9.")]
    algorithm: Annotated[
        str, Field(description="`bansal-kulkarni` or `greedy`, followed by `+moves` if moving jobs improved on it.")
    ]
    warnings: Annotated[list[str], Field(description="Says so if `auto` had no time for the paper's algorithm.")]


def schedule(request: ScheduleRequest, limits: Limits = _DEFAULT_LIMITS) -> ScheduleAnswer:
    """Answer a request. It may take `request.allowed_ms(limits)`, and raises only the classes of `multiget.errors`."""
    from multiget import solvers
    from multiget.engine.answering import service_error

    costs = [job.costs for job in request.jobs]
    within(len(costs), limits.keys, "jobs has {} entries", "schedule a shorter stretch of time")
    within(sum(map(len, costs)), limits.replicas, "the jobs have {} costs in all", "send fewer jobs")
    within(len(set().union(*costs)), limits.servers, "the jobs name {} servers", "describe a smaller cluster")
    within(request.allowed_ms(limits), limits.budget_ms, "budget_ms is {}", "ask for less time")
    try:
        found = solvers.schedule(
            [job.release for job in request.jobs],
            costs,
            objective=request.objective,
            algorithm=request.algorithm,
            budget_ms=request.allowed_ms(limits),
            seed=request.seed,
        )
    except solvers.SolverError as error:
        raise service_error(error) from None
    return {
        "jobs": [
            {"id": job.id, "server": server, "runs": runs, "flow": flow}
            for job, server, runs, flow in zip(request.jobs, found.server_of, found.runs, found.flow, strict=True)
        ],
        "max_flow": found.max_flow,
        "total_flow": found.total_flow,
        "lower_bound": found.lower_bound,
        "optimal": found.optimal,
        "algorithm": found.algorithm,
        "warnings": found.warnings,
    }


def warm_up() -> None:
    """Load HiGHS and the kernels, compiling them if need be. Otherwise the first request does, outside its budget."""
    schedule(ScheduleRequest.model_validate({"jobs": [{"id": 0, "costs": {"a": 1}}]}))
