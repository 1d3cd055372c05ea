"""`POST /v1/audits` and `GET /v1/audits/{id}`: the audit and verdict topics, for callers without Kafka."""

import asyncio
import time
import uuid
from collections.abc import Callable
from functools import partial
from typing import Annotated
from urllib.parse import quote

from fastapi import APIRouter, HTTPException, Query, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import JSONResponse
from starlette.convertors import PathConvertor, register_url_convertor

from credid.console.archive import Archive
from credid.console.desk.history import Audit, History
from credid.console.follower import Follower
from credid.console.receipts import Receipts
from credid.console.uploads import Uploads
from credid.pipeline.client import Client
from credid.pipeline.errors import InputError
from credid.pipeline.wire import digests, strict_json
from credid.pipeline.wire.encodings import decode_text
from credid.pipeline.wire.limits import MAX_RECORD_BYTES
from credid.pipeline.wire.records import Rejection, Submission, checked_text, parse_record

_UPLOADS_AT_ONCE = 8
_LONGEST_WAIT_S = 30
_GLANCE_S = 0.05


class _AnyId(PathConvertor):
    regex = r"[\s\S]+"  # an id may hold slashes and line breaks


register_url_convertor("any_id", _AnyId())


def _submission(body: bytes, content_type: str) -> Submission:
    if content_type.lower().startswith("text/plain"):
        return Submission(id=uuid.uuid4().hex, text=checked_text(decode_text(body)))
    # The topic would take broken JSON for a text. Here the caller can be told.
    if not isinstance(strict_json.loads(decode_text(body)), dict):
        raise InputError('the body must be one {"text"} object, or be sent as text/plain')
    item = parse_record(None, body, uuid.uuid4().hex)
    if isinstance(item, Rejection):
        raise InputError(item.reason)
    if item.id in (".", ".."):
        raise InputError(f"the id {item.id!r} cannot stand in a URL")
    return item


def _pending(audit_id: str, text_sha256: str, confidential: bool) -> JSONResponse:
    url = f"/v1/audits/{quote(audit_id, safe='')}?text_sha256={text_sha256}"
    url += "&confidential=true" if confidential else ""
    receipt = {"id": audit_id, "text_sha256": text_sha256, "status": "pending", "url": url}
    return JSONResponse(receipt, 202, {"Location": url})


def _only_text(sent: dict[str, float]) -> str:
    if not sent:
        raise HTTPException(
            404, "this token sent no text under that id here; if it was sent elsewhere, add text_sha256"
        )
    if len(sent) > 1:
        raise HTTPException(409, f"this token sent {len(sent)} texts under that id: add text_sha256 to say which")
    return next(iter(sent))


def audit_routes(
    client: Client,
    follower: Follower,
    archive: Archive,
    receipts: Receipts,
    *,
    pending_for_s: float,
    history: History | None = None,
) -> APIRouter:
    router = APIRouter()
    uploads = Uploads(_UPLOADS_AT_ONCE, MAX_RECORD_BYTES)

    def publish(request: Request, body: bytes, confidential: bool) -> JSONResponse:
        item = _submission(body, request.headers.get("content-type", ""))
        item = item.model_copy(update={"confidential": confidential or item.confidential})
        follower.require()
        client.publish([item], submitter=request.state.submitter)
        digest = digests.text_sha256(item.text)
        receipts.add(request.state.caller, item.id, digest, confidential=item.confidential)
        if history:
            history.add(request.state.caller, [Audit(item.id, digest, item.confidential)])
        return _pending(item.id, digest, item.confidential)

    async def await_verdict(find: Callable[[], bytes | None], wait_s: float) -> bytes | None:
        give_up_at, revision = time.monotonic() + wait_s, None
        while True:
            if revision != archive.revision:
                revision = archive.revision
                if value := await run_in_threadpool(find):
                    return value
            if time.monotonic() >= give_up_at:
                return None
            await asyncio.sleep(_GLANCE_S)

    @router.post("/v1/audits")
    async def submit(request: Request, confidential: bool = False) -> Response:
        async with uploads.body_of(request) as body:
            return await run_in_threadpool(publish, request, body, confidential)

    @router.get("/v1/audits/{audit_id:any_id}")
    async def collect(
        request: Request,
        audit_id: str,
        text_sha256: Annotated[str | None, Query(pattern="^[0-9a-f]{64}$")] = None,
        wait: Annotated[float, Query(ge=0, le=_LONGEST_WAIT_S)] = 0,
        confidential: bool | None = None,
    ) -> Response:
        caller = request.state.caller
        sent = await run_in_threadpool(receipts.sent, caller, audit_id)
        digest = text_sha256 or _only_text(sent)
        if confidential is None:
            confidential = await run_in_threadpool(receipts.was_confidential, caller, audit_id, digest)
        find = partial(archive.find, audit_id, digest, request.state.submitter, confidential)
        if value := await await_verdict(find, wait):
            if history:
                await run_in_threadpool(history.settle, caller, Audit(audit_id, digest, confidential), value)
            return Response(value, media_type="application/json")
        follower.require()
        if sent.get(digest, 0) < time.time() - pending_for_s:
            raise HTTPException(404, "no verdict on that id and text is held here: posting them again fetches it")
        return _pending(audit_id, digest, confidential)

    return router
