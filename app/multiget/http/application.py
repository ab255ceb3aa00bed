"""The ASGI application: FastAPI, except that the busiest routes go straight to the dispatcher."""

from starlette.types import Receive, Scope, Send

from multiget.http.dispatcher import INLINE_ROUTES, Dispatcher
from multiget.http.routes import build_api
from multiget.runtime.pool.jobs import Job
from multiget.settings import Settings

_INLINE_JOBS = {f"/v1/{route}": Job(route) for route in INLINE_ROUTES}


class Application:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.dispatcher = Dispatcher(settings)
        self.api = build_api(self.dispatcher)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        method = scope.get("method")
        if method == "POST" and scope["path"] in _INLINE_JOBS:
            await self.dispatcher.serve(_INLINE_JOBS[scope["path"]], scope, receive, send)
        else:
            # HEAD is GET wherever GET is served. The server still sees HEAD in its scope, and leaves the body out.
            await self.api({**scope, "method": "GET"} if method == "HEAD" else scope, receive, send)
