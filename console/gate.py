"""Who may call, how often, and how much at once: settled before a body is read."""

import hashlib
import math
import time
from collections import Counter
from collections.abc import AsyncIterator, Callable, Iterable

from fastapi import HTTPException, Request
from fastapi.concurrency import run_in_threadpool
from limits import RateLimitItemPerMinute
from limits.storage import MemoryStorage
from limits.strategies import FixedWindowRateLimiter

REQUESTS_AT_ONCE = 48  # for each token, so that none can take all of the server's connections


def _fingerprint(token: str) -> str:
    return hashlib.sha256(token.encode()).hexdigest()


class Gate:
    def __init__(
        self,
        tokens: Iterable[str],
        requests_per_minute: int,
        submitter_of: Callable[[str], str | None] = lambda _: None,
    ) -> None:
        """`tokens` are the shared ones. `submitter_of` names the holder of any other."""
        # Digests are compared, so the time that a comparison takes says nothing about a token.
        self._callers = set(map(_fingerprint, tokens))
        self._submitter_of = submitter_of
        self._rate = RateLimitItemPerMinute(requests_per_minute)
        self._limiter = FixedWindowRateLimiter(MemoryStorage())
        self._running: Counter[str] = Counter()

    async def admit(self, request: Request) -> None:
        """Set `request.state.caller`, and `.submitter`, which is empty for a shared token. Or refuse."""
        scheme, _, token = request.headers.get("authorization", "").partition(" ")
        token, address = (
            token.strip() if scheme.lower() == "bearer" else "",
            request.client.host if request.client else "",
        )
        caller, submitter = _fingerprint(token), None
        if caller in self._callers:
            submitter = ""
        elif token and (submitter := await run_in_threadpool(self._submitter_of, token)):
            caller = f"submitter {submitter}"  # so that its history outlasts a change of token
        payer = address if submitter is None else caller
        if not self._limiter.hit(self._rate, payer):
            raise self._too_many("requests", payer)
        if submitter is None:
            headers = {"WWW-Authenticate": "Bearer", "Connection": "close"}
            raise HTTPException(401, "the bearer token is missing or unknown", headers)
        request.state.caller, request.state.submitter = caller, submitter

    def charge(self, caller: str, texts: int) -> None:
        """Texts that are sent in bulk have the same rate, or one request would get round it."""
        payer = f"texts of {caller}"
        # A refusal must not use up the minute, and a hit that fails would.
        if not (self._limiter.test(self._rate, payer, cost=texts) and self._limiter.hit(self._rate, payer, cost=texts)):
            raise self._too_many("texts", payer)

    def _too_many(self, what: str, payer: str) -> HTTPException:
        pause_s = max(1, math.ceil(self._limiter.get_window_stats(self._rate, payer).reset_time - time.time()))
        detail = f"more than {self._rate.amount} {what} in a minute: try again in {pause_s} s"
        return HTTPException(429, detail, {"Retry-After": str(pause_s), "Connection": "close"})

    async def attend(self, request: Request) -> AsyncIterator[None]:
        """Admit a request, and count it against its caller until it is answered."""
        await self.admit(request)
        caller = request.state.caller
        if self._running[caller] >= REQUESTS_AT_ONCE:
            detail = f"this token has {REQUESTS_AT_ONCE} requests under way: let one end first"
            raise HTTPException(429, detail, {"Retry-After": "1", "Connection": "close"})
        self._running[caller] += 1
        try:
            yield
        finally:
            self._running[caller] -= 1
