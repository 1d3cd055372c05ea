"""Keeps other web pages out. There are no cookies and no CORS headers, so they cannot send a token either."""

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from credid.pipeline.runtime.tls import is_loopback

_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; base-uri 'none'; "
    "form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'"
)
_HEADERS = {
    "Content-Security-Policy": _POLICY,
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}


def _host_name(header: str) -> str:
    return (header[1:].partition("]")[0] if header.startswith("[") else header.partition(":")[0]).lower()


class BrowserGuard:
    def __init__(self, app: ASGIApp, *, loopback_only: bool) -> None:
        self._app, self._loopback_only = app, loopback_only

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_guarded(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        app = self._app
        # A stranger's domain that resolves to loopback would otherwise share an origin with the console.
        if self._loopback_only and not is_loopback(_host_name(Headers(scope=scope).get("host", ""))):
            app = JSONResponse({"detail": "this console answers only to localhost and loopback addresses"}, 421)
        await app(scope, receive, send_guarded)
