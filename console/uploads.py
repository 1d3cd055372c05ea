"""Bodies are read in turns, and each caller has turns of its own, so that a stalled upload delays only its sender."""

import asyncio
from collections import defaultdict
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from fastapi import HTTPException, Request

from credid.pipeline.runtime.web import read_body


class Uploads:
    def __init__(self, at_once: int, most_bytes: int) -> None:
        self._turns: dict[str, asyncio.Semaphore] = defaultdict(lambda: asyncio.Semaphore(at_once))
        self._most_bytes = most_bytes

    @asynccontextmanager
    async def body_of(self, request: Request) -> AsyncIterator[bytes]:
        """The turn lasts while the body is in use, which bounds the memory that one caller holds."""
        async with self._turns[request.state.caller]:
            yield await read_body(request, self._most_bytes, HTTPException)
