"""Many files in one request, so that a folder does not use up a caller's requests for the minute.

The body is a line of JSON, `[{"name", "place", "size"}, ...]`, and then the files' bytes one after the other.
"""

import time
from typing import Annotated, Any

from pydantic import BaseModel, Field, TypeAdapter, ValidationError

from credid.documents import Extract, Unreadable, read_bytes
from credid.documents.sources import MAX_DOCUMENT_BYTES
from credid.pipeline.errors import InputError, describe_invalid

MAX_FILES = 50  # in a bundle
MAX_FILE_BYTES = MAX_DOCUMENT_BYTES
MAX_BUNDLE_BYTES = MAX_FILE_BYTES + 1024 * 1024
# Of one file, and of a batch, which a browser holds whole and sends back for its report.
MAX_TEXTS = 5000
MAX_TEXT_BYTES = 20_000_000
_ANSWER_WITHIN_S = 5.0

_Path = Annotated[str, Field(min_length=1, max_length=4096)]


class _Listed(BaseModel):
    name: _Path  # makes the ids
    place: _Path
    size: Annotated[int, Field(ge=0)]


_LISTING = TypeAdapter[list[_Listed]](Annotated[list[_Listed], Field(min_length=1, max_length=MAX_FILES)])


def _shown(item: Extract | Unreadable) -> dict[str, Any]:
    if isinstance(item, Unreadable):
        return {"place": item.place, "reason": item.reason}
    return item.model_dump() | {"origin": str(item.origin), "skipped": item.skipped, "labels": item.labels}


def _read(file: _Listed, raw: bytes) -> tuple[list[dict[str, Any]], int]:
    """What the file holds, and the bytes that takes."""
    if len(raw) > MAX_FILE_BYTES:
        return [_shown(Unreadable(file.place, f"the file is larger than the limit of {MAX_FILE_BYTES:,} bytes"))], 0
    items: list[dict[str, Any]] = []
    size = 0
    for item in read_bytes(file.name, raw, place=file.place):
        size += len(item.text.encode()) if isinstance(item, Extract) else 0
        if len(items) == MAX_TEXTS or size > MAX_TEXT_BYTES:
            limit = f"the console takes {MAX_TEXTS:,} texts and {MAX_TEXT_BYTES:,} bytes of text at once"
            items.append(_shown(Unreadable(file.place, f"the rest was not read: {limit}. Use `credid audit`")))
            break
        items.append(_shown(item))
    return items or [_shown(Unreadable(file.place, "it holds no text"))], size


def read_bundle(body: bytes) -> dict[str, Any]:
    """`items` in order, of the first `files_read` files. Once the answer is large or late, the rest are sent again."""
    at = body.find(b"\n") + 1
    try:
        listing = _LISTING.validate_json(body[:at])
    except ValidationError as error:
        raise InputError(f"the first line must list the files ({describe_invalid(error)})") from None
    if at + sum(file.size for file in listing) != len(body):
        raise InputError("the files' sizes do not add up to the body's")
    items: list[dict[str, Any]] = []
    files_read, total, answer_at = 0, 0, time.monotonic() + _ANSWER_WITHIN_S
    for file in listing:
        found, size = _read(file, body[at : at + file.size])
        items += found
        at, total, files_read = at + file.size, total + size, files_read + 1
        if len(items) >= MAX_TEXTS or total >= MAX_TEXT_BYTES or time.monotonic() > answer_at:
            break
    return {"items": items, "files_read": files_read}
