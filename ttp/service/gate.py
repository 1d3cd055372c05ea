"""Who may ask, how often, and how much: settled before any of a body is read.

A path's second part names the one role that may call it. Every other path is public.
"""

import asyncio
from typing import get_args

from limits import RateLimitItemPerMinute
from limits.storage import MemoryStorage
from limits.strategies import FixedWindowRateLimiter
from starlette.concurrency import run_in_threadpool
from starlette.datastructures import Headers
from starlette.exceptions import HTTPException
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from credid.pipeline.errors import UnavailableError
from credid.ttp import api
from credid.ttp.authority import Authority
from credid.ttp.registry import credentials

_SMALL_BODY_BYTES = 64 * 1024
_LARGE_BODY_BYTES = 64 * 1024 * 1024
_LARGE_BODY_PATHS = (
    "/v1/agent/",
    "/v1/checker/",
    "/v1/invitee/enrolment",
    "/v1/vendor/models",
)  # batches, and tokenizers
_AGENT_RATE_FACTOR = 100


class Gate:
    def __init__(self, app: ASGIApp, authority: Authority) -> None:
        self._app, self._authority = app, authority
        self._limiter = FixedWindowRateLimiter(MemoryStorage())

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        headers = Headers(scope=scope)
        most = _LARGE_BODY_BYTES if scope["path"].startswith(_LARGE_BODY_PATHS) else _SMALL_BODY_BYTES
        too_large = HTTPException(413, f"the request is larger than {most:,} bytes")
        timeout_s = self._authority.settings.ttp.body_timeout_s
        received, is_whole, due_at = 0, False, None

        async def receive_within_limit() -> Message:
            nonlocal received, is_whole, due_at
            due_at = due_at or asyncio.get_running_loop().time() + timeout_s
            try:
                async with asyncio.timeout_at(None if is_whole else due_at):
                    message = await receive()
            except TimeoutError:
                detail = f"the request did not arrive within {timeout_s:g} s"
                raise HTTPException(408, detail, {"Connection": "close"}) from None
            is_whole = not message.get("more_body")
            received += len(message.get("body", b""))
            if received > most:
                raise too_large
            return message

        try:
            scope["caller"] = await self._admit(scope, headers)
            if int(headers.get("content-length", 0)) > most:
                raise too_large
        except HTTPException as refusal:
            answer = JSONResponse(
                {"detail": refusal.detail}, refusal.status_code, {**(refusal.headers or {}), "Connection": "close"}
            )
            return await answer(scope, receive, send)
        return await self._app(scope, receive_within_limit, send)

    async def _admit(self, scope: Scope, headers: Headers) -> credentials.Caller | None:
        role = next((role for role in get_args(api.Role) if scope["path"].startswith(f"/v1/{role}/")), None)
        scheme, _, token = headers.get("authorization", "").partition(" ")
        caller = await run_in_threadpool(self._identify, token) if role and scheme.lower() == "bearer" else None
        rate = self._authority.settings.ttp.requests_per_minute
        if caller and caller.role in ("agent", "checker"):
            rate *= _AGENT_RATE_FACTOR
        who = (caller.role, caller.name) if caller else ("address", (scope.get("client") or [""])[0])
        if not self._limiter.hit(RateLimitItemPerMinute(rate), *who):
            raise HTTPException(429, f"more than {rate} requests in a minute", {"Retry-After": "60"})
        if role and caller is None:
            raise HTTPException(401, "the token is missing, unknown, used or revoked", {"WWW-Authenticate": "Bearer"})
        if caller and caller.role != role:
            raise HTTPException(403, f"this needs the role {role}, and the token has the role {caller.role}")
        return caller

    def _identify(self, token: str) -> credentials.Caller | None:
        try:
            with self._authority.database.read() as connection:
                return credentials.identify(connection, token)
        except UnavailableError:
            raise HTTPException(503, "the database did not answer") from None
