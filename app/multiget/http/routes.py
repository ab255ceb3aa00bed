"""FastAPI's part: the routes, and what /openapi.json says of them."""

import difflib
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Annotated

import orjson
from fastapi import FastAPI, Path, Query, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.convertors import PathConvertor, register_url_convertor
from starlette.exceptions import HTTPException
from starlette.types import Receive, Scope, Send

from multiget.engine.scheduling import ScheduleAnswer, ScheduleRequest
from multiget.errors import InvalidError, MultigetError
from multiget.explorer import pages
from multiget.http import schema
from multiget.http.dispatcher import Dispatcher
from multiget.http.metrics import ROUTES
from multiget.models import (
    Answer,
    ClusterAnswer,
    LocateAnswer,
    LocateRequest,
    PartitionRequest,
    Plan,
    PlanRequest,
    TopologyAnswer,
)
from multiget.models.wording import shown
from multiget.runtime import probes
from multiget.runtime.pool.jobs import Job
from multiget.runtime.problems import MethodNotAllowedError, NotFoundError, Problem

_Replication = Annotated[
    str, Query(description="`3` or `dc1:3,dc2:2`, for output that does not state it.", examples=["3"])
]
_Hostnames = Annotated[bool, Query(description="Name servers by host name, where the text has it beside the address.")]
_Cluster = Annotated[str, Path(description="The label that plan requests give.", examples=["default"])]
# Routes that a newcomer expects, and where their work is done.
_MISSING_ROUTES = {
    "report": "send reports in the `reports` field of POST /v1/plan, with or without keys to plan",
    "hedge": "ask for a hedge with the `late` field of POST /v1/plan",
    "clusters": "give the cluster's label, as in GET /v1/clusters/default",
}
_MISSING_ROUTES |= {"late": _MISSING_ROUTES["hedge"], "feedback": _MISSING_ROUTES["report"]}
_MISSING_ROUTES |= dict.fromkeys(("mget", "read"), "this service reads no values; POST /v1/plan says where to read")


class _AnyText(PathConvertor):
    """A label may hold a slash, or a line break."""

    regex = "(?s:.+)"


register_url_convertor("any_text", _AnyText())


class _Dispatched(Response):
    """Passes a request on with its body unread. FastAPI would read a body of any size, and parse it by content type."""

    def __init__(self, dispatcher: Dispatcher, job: Job) -> None:
        super().__init__()
        self._dispatcher, self._job = dispatcher, job

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        await self._dispatcher.serve(self._job, scope, receive, send)


def build_api(dispatcher: Dispatcher) -> FastAPI:
    @asynccontextmanager
    async def lifespan(api: FastAPI) -> AsyncIterator[None]:
        yield
        dispatcher.pool.close()

    api = schema.Api(has_token=dispatcher.token is not None, lifespan=lifespan)
    _add_work(api, dispatcher)
    _add_operations(api, dispatcher)
    _add_errors(api, dispatcher)
    api.include_router(pages)
    return api


def _add_work(api: schema.Api, dispatcher: Dispatcher) -> None:
    @api.post("/v1/partition", **api.takes(PartitionRequest, gives=Answer, errors=(400, 409)))
    async def partition(request: Request) -> Response:
        """Split a multi-get over its keys' replicas, so that the slowest server finishes as early as possible."""
        return _Dispatched(dispatcher, Job("partition"))

    @api.post("/v1/plan", **api.takes(PlanRequest, gives=Plan, errors=(400, 409)))
    async def plan(request: Request) -> Response:
        """Split a multi-get by what earlier reads have shown of sizes, speeds and loads; and report such reads."""
        return _Dispatched(dispatcher, Job("plan"))

    @api.get("/v1/clusters/{cluster:any_text}", **api.gives(ClusterAnswer, errors=(404,)))
    async def clusters(request: Request, cluster: _Cluster) -> Response:
        """What the worker that answers has learned of a cluster's servers."""
        dispatcher.require_token(request.scope["headers"])
        answer = await dispatcher.learners.describe(cluster)
        dispatcher.metrics.request("clusters", "ok")
        return Response(orjson.dumps(answer), media_type="application/json")

    @api.post("/v1/locate", **api.takes(LocateRequest, gives=LocateAnswer, errors=(400, 409)))
    async def locate(request: Request) -> Response:
        """Say which servers hold each key."""
        return _Dispatched(dispatcher, Job("locate"))

    @api.post("/v1/topology", **api.takes(None, gives=TopologyAnswer, errors=(400,)))
    async def topology(replication: _Replication = "", hostnames: _Hostnames = False) -> Response:
        """Turn a store's own output into a topology, and remember it.

        It reads `nodetool describering` and `ring`, `CLUSTER NODES`, nodes.conf, `CLUSTER SHARDS` or `SLOTS` as JSON,
        a list of memcached servers, ElastiCache's `config get cluster`, and a topology's JSON.
        """
        return _Dispatched(dispatcher, Job("topology", replication=replication or None, hostnames=hostnames))

    @api.post("/v1/schedule", **api.takes(ScheduleRequest, gives=ScheduleAnswer, errors=(400,)))
    async def schedule(request: Request) -> Response:
        """Schedule jobs that arrive over time, for the least maximum or total flow time."""
        return _Dispatched(dispatcher, Job("schedule", long=True))


def _add_operations(api: schema.Api, dispatcher: Dispatcher) -> None:
    @api.get("/healthz", **schema.probe("alive"))
    async def healthz() -> Response:
        """Answers as long as the process does, also while it compiles or drains."""
        return probes.alive()

    @api.get("/readyz", **schema.probe("ready", errors=(503,)))
    async def readyz() -> Response:
        """Succeeds while the kernels are warm and the service is not draining."""
        return probes.ready(dispatcher.registry)

    @api.get("/metrics", **api.text())
    async def metrics(request: Request) -> Response:
        """Prometheus metrics, summed over the workers."""
        dispatcher.require_token(request.scope["headers"])
        dispatcher.learners.publish_all()
        return probes.scrape(dispatcher.registry)


def _add_errors(api: FastAPI, dispatcher: Dispatcher) -> None:
    @api.exception_handler(MultigetError)
    async def service_error(request: Request, error: MultigetError) -> Response:
        route = request.scope["path"].removeprefix("/v1/").partition("/")[0]
        dispatcher.metrics.request(route if route in ROUTES else "other", error.code)
        return Problem.of(error).response()

    @api.exception_handler(RequestValidationError)
    async def parameter(request: Request, error: RequestValidationError) -> Response:
        problem = error.errors()[0]
        return await service_error(
            request, InvalidError(f"{problem['loc'][-1]} is {shown(problem['input'])}: {problem['msg']}")
        )

    @api.exception_handler(HTTPException)
    async def routing(request: Request, error: HTTPException) -> Response:
        path = shown(request.scope["path"])
        if error.status_code == 405:
            allowed = "POST" if request.scope["path"] in _posts(api) else "GET, HEAD"
            response = await service_error(
                request, MethodNotAllowedError(f"{path} takes {allowed}, not {request.method}")
            )
            response.headers["allow"] = allowed
            return response
        if error.status_code == 404:
            return await service_error(request, NotFoundError(f"there is nothing at {path}; {_hint(api, request)}"))
        return await service_error(request, InvalidError(str(error.detail)))


def _hint(api: FastAPI, request: Request) -> str:
    """What the caller of a route that does not exist probably wants, judged by the words of its path."""
    routes = {path.rpartition("/")[2]: path for path in api.openapi()["paths"] if "{" not in path}
    hints = {name: f"did you mean {path}?" for name, path in routes.items()} | _MISSING_ROUTES
    words = [word for word in request.scope["path"][:200].lower().split("/") if word]
    for word in reversed(words):
        if close := difflib.get_close_matches(word, hints, 1, cutoff=0.75):
            return hints[close[0]]
    return "/docs lists the routes"


def _posts(api: FastAPI) -> set[str]:
    return {vars(route)["path"] for route in api.routes if "POST" in getattr(route, "methods", ())}
