"""Files in, and a CSV or a report out. Nothing of either is kept."""

import asyncio
from collections.abc import Callable, Iterator
from typing import Annotated, TypeVar

from fastapi import APIRouter, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import JSONResponse
from pydantic import BaseModel, Field

from credid.console.desk import bundles
from credid.console.desk.bodies import parsed
from credid.console.uploads import Uploads
from credid.documents import Unreadable
from credid.pipeline.errors import InputError, VerificationError
from credid.pipeline.runtime.settings import TTPSettings
from credid.pipeline.wire.digests import text_sha256
from credid.pipeline.wire.verdicts import Verdict
from credid.reports import Entry, csv_header, csv_row, current_coverage, write_report

Answer = TypeVar("Answer")


class _Audited(BaseModel):
    signed: str
    text: str
    origin: str = ""
    skipped: tuple[str, ...] = ()


class _Export(BaseModel):
    texts: Annotated[list[_Audited], Field(min_length=1, max_length=bundles.MAX_TEXTS)]
    unreadable: list[Unreadable] = []


def _entries(export: _Export, verify: Callable[[bytes], Verdict]) -> Iterator[Entry]:
    for number, one in enumerate(export.texts, 1):
        try:
            verdict = verify(one.signed.encode())
        except VerificationError as error:
            raise InputError(f"verdict {number}: {error}") from None
        if verdict.text_sha256 != text_sha256(one.text):
            raise InputError(f"verdict {number}: the verdict is about another text")
        yield Entry(verdict, one.text, one.origin, one.skipped)


def file_routes(verify: Callable[[bytes], Verdict], ttp: TTPSettings) -> APIRouter:
    router = APIRouter(prefix="/v1/console")
    # This work takes many times a body's size. Each caller has one turn, so none can hold both places.
    uploads, places = Uploads(1, bundles.MAX_BUNDLE_BYTES), asyncio.Semaphore(2)

    async def in_turn(request: Request, work: Callable[[bytes], Answer]) -> Answer:
        async with uploads.body_of(request) as body, places:
            return await run_in_threadpool(work, body)

    def spreadsheet(body: bytes) -> bytes:
        entries = _entries(parsed(_Export, body), verify)
        return csv_header() + b"".join(csv_row(number, entry) for number, entry in enumerate(entries, 1))

    def page(body: bytes) -> bytes:
        export = parsed(_Export, body)
        return write_report(list(_entries(export, verify)), export.unreadable, current_coverage(ttp))

    def download(content: bytes, kind: str, name: str) -> Response:
        return Response(content, media_type=kind, headers={"Content-Disposition": f'attachment; filename="{name}"'})

    @router.post("/bundles")
    async def read(request: Request) -> Response:
        return await in_turn(request, lambda body: JSONResponse(bundles.read_bundle(body)))

    @router.post("/csv")
    async def csv(request: Request) -> Response:
        return download(await in_turn(request, spreadsheet), "text/csv", "credid-verdicts.csv")

    @router.post("/report")
    async def report(request: Request) -> Response:
        return download(await in_turn(request, page), "text/html", "credid-report.html")

    return router
