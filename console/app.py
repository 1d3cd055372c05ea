"""The console as an ASGI application."""

import logging
from collections.abc import Iterable
from pathlib import Path

from fastapi import APIRouter, Depends, FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import FileResponse, JSONResponse
from fastapi.staticfiles import StaticFiles
from prometheus_client import Counter
from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from credid.console.browser_guard import BrowserGuard
from credid.console.gate import Gate
from credid.pipeline.errors import CredIDError, InputError, TooLargeError

logger = logging.getLogger(__name__)

RESPONSES = Counter("credid_console_responses", "The console's answers, by HTTP status.", ["status"])

_STATIC = Path(__file__).with_name("static")


def _counted(app: ASGIApp) -> ASGIApp:
    async def count_and_answer(scope: Scope, receive: Receive, send: Send) -> None:
        async def send_counted(message: Message) -> None:
            if message["type"] == "http.response.start":
                RESPONSES.labels(message["status"]).inc()
            await send(message)

        await app(scope, receive, send_counted)

    return count_and_answer


def create_app(routers: Iterable[APIRouter], gate: Gate, *, loopback_only: bool) -> ASGIApp:
    """The page is public, and holds no secret. All of `routers` is behind the gate."""
    app = FastAPI(openapi_url=None, redirect_slashes=False)
    for router in routers:
        app.include_router(router, dependencies=[Depends(gate.attend)])
    app.mount("/static", StaticFiles(directory=_STATIC))

    @app.get("/")
    async def page() -> FileResponse:
        return FileResponse(_STATIC / "index.html")

    @app.exception_handler(CredIDError)
    async def refuse(_: Request, error: CredIDError) -> JSONResponse:
        if isinstance(error, InputError | TooLargeError):
            return JSONResponse({"detail": str(error)}, 400 if isinstance(error, InputError) else 413)
        # The operator gets the cause, which names brokers and users.
        logger.warning("%s", error)
        return JSONResponse(
            {"detail": "the console cannot use Kafka or the TTP now: try again"}, 503, {"Retry-After": "5"}
        )

    @app.exception_handler(RequestValidationError)
    async def name_the_parameter(_: Request, error: RequestValidationError) -> JSONResponse:
        return JSONResponse({"detail": "; ".join(f"{one['loc'][-1]}: {one['msg']}" for one in error.errors())}, 400)

    @app.exception_handler(ClientDisconnect)
    async def let_go(*_: object) -> JSONResponse:
        return JSONResponse({"detail": "the request was cut short"}, 400)

    return _counted(BrowserGuard(app, loopback_only=loopback_only))
