"""Many texts sent in one request, their verdicts collected in one, and the history that they leave."""

import time
from collections.abc import Callable
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Query, Request, Response
from fastapi.concurrency import run_in_threadpool
from pydantic import BaseModel, Field

from credid.console.archive import Archive
from credid.console.desk.bodies import parsed
from credid.console.desk.history import Audit, History
from credid.console.follower import Follower
from credid.console.receipts import Receipts
from credid.console.uploads import Uploads
from credid.pipeline.client import Client, submission
from credid.pipeline.errors import InputError
from credid.pipeline.wire.digests import text_sha256
from credid.pipeline.wire.limits import MAX_ID_CHARS, MAX_RECORD_BYTES
from credid.pipeline.wire.records import Submission
from credid.pipeline.wire.verdicts import Outcome

MAX_SENT = 50  # texts in one request
MAX_AWAITED = 200
HISTORY_PAGE = 50


class _Sending(BaseModel):
    texts: Annotated[list[Submission], Field(min_length=1, max_length=MAX_SENT)]


class _Receipt(BaseModel):
    id: Annotated[str, Field(max_length=MAX_ID_CHARS)]
    text_sha256: Annotated[str, Field(pattern="^[0-9a-f]{64}$")]
    confidential: bool = False


class _Awaiting(BaseModel):
    audits: Annotated[list[_Receipt], Field(max_length=MAX_AWAITED)]


def batch_routes(
    client: Client,
    follower: Follower,
    archive: Archive,
    receipts: Receipts,
    history: History,
    *,
    charge: Callable[[str, int], None],
    pending_for_s: float,
) -> APIRouter:
    """`charge` counts a caller's texts against its rate, or refuses them."""
    router = APIRouter(prefix="/v1/console")
    uploads = Uploads(2, MAX_RECORD_BYTES)

    def decided(request: Request, audit: Audit) -> bytes | None:
        return archive.find(audit.id, audit.text_sha256, request.state.submitter, audit.confidential)

    def send(request: Request, body: bytes) -> list[dict[str, Any]]:
        answers: list[dict[str, Any]] = []
        sound: dict[Audit, Submission] = {}
        for given in parsed(_Sending, body).texts:
            try:
                item = submission(given.text, given.id, given.metadata, confidential=given.confidential)
            except InputError as error:
                answers.append({"refused": str(error)})
            else:
                sound.setdefault(audit := Audit(item.id, text_sha256(item.text), item.confidential), item)
                answers.append(audit._asdict())
        # So a batch that is dropped on the page again goes on where it stopped.
        if fresh := [item for audit, item in sound.items() if not decided(request, audit)]:
            follower.require()
            charge(request.state.caller, len(fresh))
            client.publish(fresh, submitter=request.state.submitter)
        for audit in sound:
            receipts.add(request.state.caller, audit.id, audit.text_sha256, confidential=audit.confidential)
        history.add(request.state.caller, sound)
        return answers

    def collect(request: Request, body: bytes) -> list[dict[str, str]]:
        caller, answers = request.state.caller, []
        for one in parsed(_Awaiting, body).audits:
            if signed := decided(request, audit := Audit(one.id, one.text_sha256, one.confidential)):
                history.settle(caller, audit, signed)
                answers.append({"status": "decided", "signed": signed.decode()})
            else:
                follower.require()
                is_due = receipts.sent(caller, one.id).get(one.text_sha256, 0) >= time.time() - pending_for_s
                answers.append({"status": "pending" if is_due else "lost"})
        return answers

    @router.post("/audits")
    async def send_many(request: Request) -> Any:
        async with uploads.body_of(request) as body:
            return {"receipts": await run_in_threadpool(send, request, body)}

    @router.post("/verdicts")
    async def collect_many(request: Request) -> Any:
        async with uploads.body_of(request) as body:
            return {"audits": await run_in_threadpool(collect, request, body)}

    @router.get("/history")
    def search(
        request: Request,
        query: Annotated[str, Query(max_length=MAX_ID_CHARS)] = "",
        outcome: Outcome | Literal["", "pending"] = "",
        start: Annotated[int, Query(ge=0, le=10**9)] = 0,
    ) -> Any:
        caller = request.state.caller
        for audit in history.pending(caller):  # the caller may have left before they were decided
            if signed := decided(request, audit):
                history.settle(caller, audit, signed)
        total, audits = history.search(caller, query, outcome, start, HISTORY_PAGE)
        return {"total": total, "audits": audits, "page": HISTORY_PAGE, "days": history.days}

    @router.delete("/history")
    def clear(request: Request) -> Response:
        history.clear(request.state.caller)
        return Response(status_code=204)

    return router
