"""Who may call, and how often: settled before a body is read."""

import hashlib
import math
import time
from collections.abc import Iterable

from fastapi import HTTPException, Request
from limits import RateLimitItemPerMinute
from limits.storage import MemoryStorage
from limits.strategies import FixedWindowRateLimiter


def _fingerprint(token: str) -> str:
    return hashlib.sha256(token.encode()).hexdigest()


class Gate:
    def __init__(self, tokens: Iterable[str], requests_per_minute: int) -> None:
        # Digests are compared, so the time that a comparison takes says nothing about a token.
        self._callers = set(map(_fingerprint, tokens))
        self._rate = RateLimitItemPerMinute(requests_per_minute)
        self._limiter = FixedWindowRateLimiter(MemoryStorage())

    async def admit(self, request: Request) -> None:
        """Name the caller in `request.state.caller`, or refuse."""
        scheme, _, token = request.headers.get("authorization", "").partition(" ")
        caller = _fingerprint(token.strip())
        is_known = scheme.lower() == "bearer" and caller in self._callers
        payer = caller if is_known else request.client.host if request.client else ""
        if not self._limiter.hit(self._rate, payer):
            pause_s = max(1, math.ceil(self._limiter.get_window_stats(self._rate, payer).reset_time - time.time()))
            detail = f"more than {self._rate.amount} requests in a minute: try again in {pause_s} s"
            raise HTTPException(429, detail, {"Retry-After": str(pause_s)})
        if not is_known:
            raise HTTPException(401, "the bearer token is missing or unknown", {"WWW-Authenticate": "Bearer"})
        request.state.caller = caller
