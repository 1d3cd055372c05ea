"""The calls that only the page makes."""

import asyncio
from itertools import islice
from typing import Annotated, Any

from fastapi import APIRouter, HTTPException, Query, Request
from fastapi.concurrency import run_in_threadpool

from credid.console.activity import recent_activity
from credid.console.archive import Archive
from credid.console.desk import bundles
from credid.console.desk.batch_routes import MAX_AWAITED, MAX_SENT
from credid.console.follower import Follower
from credid.console.samples import SampleWriter
from credid.console.uploads import Uploads
from credid.documents import Unreadable, read_bytes
from credid.documents.folders import CLUTTER
from credid.pipeline.wire.limits import MAX_ID_CHARS

_FILE_BYTES = 10_000_000
_TEXTS_OF_A_FILE = 20


def _contents(name: str, raw: bytes) -> dict[str, Any]:
    items = list(islice(read_bytes(name, raw), _TEXTS_OF_A_FILE + 1))
    shown = items[:_TEXTS_OF_A_FILE]
    return {
        "texts": [item.model_dump() for item in shown if not isinstance(item, Unreadable)],
        "unreadable": [str(item) for item in shown if isinstance(item, Unreadable)],
        "has_more": len(items) > len(shown),
    }


def page_routes(
    follower: Follower, archive: Archive, samples: SampleWriter | None, texts_per_minute: int = MAX_SENT
) -> APIRouter:
    router = APIRouter()
    # A document can take many times its size to read.
    one_file_at_a_time = asyncio.Lock()
    uploads = Uploads(1, _FILE_BYTES)

    @router.get("/v1/console")
    async def abilities() -> dict[str, Any]:
        batch = {
            "file_bytes": bundles.MAX_FILE_BYTES,
            "bundled_files": bundles.MAX_FILES,
            "texts": bundles.MAX_TEXTS,
            "text_bytes": bundles.MAX_TEXT_BYTES,
            "sent": min(MAX_SENT, texts_per_minute),
            "awaited": MAX_AWAITED,
            "clutter": CLUTTER.pattern,
        }
        return {"samples": samples is not None, "file_bytes": _FILE_BYTES, "batch": batch}

    @router.get("/v1/console/activity")
    def activity(request: Request, minutes: Annotated[int, Query(ge=1, le=1440)] = 15) -> dict[str, Any]:
        return recent_activity(archive, minutes, request.state.submitter) | {"is_live": follower.is_ready()}

    @router.post("/v1/console/files")
    async def read_file(request: Request, name: Annotated[str, Query(min_length=1, max_length=MAX_ID_CHARS)]) -> Any:
        async with uploads.body_of(request) as body, one_file_at_a_time:
            return await run_in_threadpool(_contents, name, body)

    @router.post("/v1/console/samples")
    async def write_sample() -> dict[str, str]:
        if samples is None:
            raise HTTPException(404, "this console writes no samples: it was started without --samples")
        return await samples.write()

    return router
