"""Who may ask, and how many at once: settled before any of a body is read."""

import hmac
from collections.abc import Sequence

from starlette.datastructures import Headers
from starlette.requests import ClientDisconnect, Request
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from credid.pipeline.runtime.tls import is_loopback
from credid.pipeline.runtime.web import read_body
from credid.vendor_adapters.serving.errors import ApiError
from credid.vendor_adapters.serving.metrics import IN_FLIGHT, REQUESTS


class Gate:
    def __init__(self, app: ASGIApp, api_keys: Sequence[str], max_requests: int) -> None:
        self._app, self._keys, self._max_requests = app, [key.encode() for key in api_keys], max_requests
        self._running = 0

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)

        async def send_counted(message: Message) -> None:
            if message["type"] == "http.response.start" and scope["path"] != "/metrics":
                REQUESTS.labels(str(message["status"])).inc()
            await send(message)

        if refusal := self._refusal(scope):
            return await refusal.response()(scope, receive, send_counted)
        if scope["method"] != "POST":
            return await self._app(scope, receive, send_counted)
        self._running += 1
        try:
            with IN_FLIGHT.track_inprogress():
                return await self._app(scope, receive, send_counted)
        finally:
            self._running -= 1

    def _refusal(self, scope: Scope) -> ApiError | None:
        scheme, _, key = Headers(scope=scope).get("authorization", "").partition(" ")
        if self._keys:
            if scheme.lower() != "bearer" or not any(hmac.compare_digest(key.encode(), one) for one in self._keys):
                return ApiError("the API key is missing or wrong", status=401, code="invalid_api_key")
        elif not is_loopback(Request(scope).url.hostname or ""):
            # A web page can point its own name at loopback, and call from the user's browser.
            return ApiError("with no API key, this server answers only under a loopback name", status=403)
        if scope["method"] == "POST" and self._running >= self._max_requests:
            message = f"{self._running} requests are running or waiting, which is the limit"
            return ApiError(message, status=429, code="rate_limit_exceeded")
        return None


async def read_json_body(request: Request, most_bytes: int) -> bytes:
    if request.headers.get("content-type", "").partition(";")[0].strip().lower() != "application/json":
        raise ApiError("the Content-Type must be application/json", status=415)
    try:
        return await read_body(request, most_bytes, lambda status, message: ApiError(message, status=status))
    except ClientDisconnect:
        raise ApiError("the request broke off") from None
