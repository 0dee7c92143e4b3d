"""Put the service together, and run it."""

import contextlib
import socket
import time
from collections.abc import AsyncIterator
from pathlib import Path

import prometheus_client
import uvicorn
from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.responses import Response
from starlette.staticfiles import StaticFiles
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from firmwatt.model.errors import FirmwattError, InfeasibleError, InputError
from firmwatt.service import routes
from firmwatt.service.guard import Guard, is_loopback
from firmwatt.service.live import UnstoredError
from firmwatt.service.page import views
from firmwatt.service.problems import problem
from firmwatt.service.requests import described
from firmwatt.service.state import Service
from firmwatt.service.store import DiskError
from firmwatt.version import __version__


def run_service(host: str, port: int, folder: Path, scheduler: str | None, token: str | None) -> None:
    if token is None and not is_loopback(host):
        raise InputError(f"Others could reach {host!r}. Set FIRMWATT_TOKEN to a long secret, or serve on 127.0.0.1.")
    try:
        listener = socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    except OSError as error:
        raise InputError(
            f"Cannot listen on {host}, port {port}: {error.strerror}. Choose another with --port."
        ) from None
    app = app_of(Service(folder, scheduler, token), is_loopback(host))
    print(f"firmwatt is at http://{f'[{host}]' if ':' in host else host}:{listener.getsockname()[1]}", flush=True)
    config = uvicorn.Config(app, log_level="warning", proxy_headers=False, timeout_graceful_shutdown=3)
    uvicorn.Server(config).run([listener])


def app_of(service: Service, is_local: bool) -> FastAPI:
    @contextlib.asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        service.start()
        yield
        service.stop()

    # FastAPI's own pages of documentation load their scripts from the network.
    app = FastAPI(title="firmwatt", version=__version__, lifespan=lifespan, docs_url=None, redoc_url=None)
    app.state.service, registry = service, _registry(service)
    app.include_router(routes.router)
    app.include_router(views.router)
    app.mount("/static", StaticFiles(packages=[("firmwatt.service.page", "static")]))
    app.add_api_route("/healthz", lambda: {"status": "ok"}, name="health")
    media_type = prometheus_client.CONTENT_TYPE_LATEST
    app.add_api_route(
        "/metrics", lambda: Response(prometheus_client.generate_latest(registry), media_type=media_type), name="metrics"
    )
    for kind in (FirmwattError, DiskError, HTTPException, RequestValidationError, OSError):
        app.add_exception_handler(kind, _as_problem)
    app.add_middleware(_Timed, registry=registry)
    app.add_middleware(Guard, token=service.token, is_local=is_local)
    return app


async def _as_problem(request: Request, error: Exception) -> Response:
    status, detail, headers = 507, str(error), None
    if isinstance(error, HTTPException):
        status, detail, headers = error.status_code, error.detail, error.headers
    elif isinstance(error, RequestValidationError):
        status, detail = 422, described(error.errors())
    elif isinstance(error, FirmwattError):
        status = 422 if isinstance(error, InputError | InfeasibleError) else 503
    elif isinstance(error, OSError):
        detail = f"The server cannot use its disk ({error.strerror})."
    if "text/html" in request.headers.get("accept", "") and not request.url.path.startswith("/v1/"):
        return views.shown("problem", status, title="That did not work", detail=detail)
    return problem(
        status, detail, headers, **({"setpoint": error.setpoint} if isinstance(error, UnstoredError) else {})
    )


def _registry(service: Service) -> prometheus_client.CollectorRegistry:
    registry = prometheus_client.CollectorRegistry()
    prometheus_client.ProcessCollector(registry=registry)
    for name, text, count in (
        ("firmwatt_open_runs", "Runs that wait or run.", service.runs.count_open),
        ("firmwatt_live_sites", "Live sites.", service.live.__len__),
    ):
        prometheus_client.Gauge(name, text, registry=registry).set_function(count)
    return registry


class _Timed:
    def __init__(self, app: ASGIApp, registry: prometheus_client.CollectorRegistry) -> None:
        self._app = app
        self._seconds = prometheus_client.Histogram(
            "firmwatt_request_seconds", "Time to answer.", ["route", "status"], registry=registry
        )

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        started = time.perf_counter()

        async def timed(message: Message) -> None:
            if message["type"] == "http.response.start":
                route = getattr(scope.get("route"), "path", "other")
                self._seconds.labels(route, message["status"]).observe(time.perf_counter() - started)
            await send(message)

        await self._app(scope, receive, timed)
