"""The door: any record on `credid.audit` becomes a submission or a rejection. Reasons never quote the record."""

import hashlib
import math
from typing import Any

from pydantic import BaseModel, ConfigDict

from credid.pipeline.errors import InputError
from credid.pipeline.wire import strict_json
from credid.pipeline.wire.digests import text_sha256
from credid.pipeline.wire.encodings import decode_text
from credid.pipeline.wire.limits import (
    MAX_ID_CHARS,
    MAX_METADATA_BYTES,
    MAX_METADATA_DEPTH,
    MAX_RECORD_BYTES,
    MAX_TEXT_BYTES,
)


class Submission(BaseModel):
    """A text to audit."""

    model_config = ConfigDict(frozen=True)

    id: str
    text: str
    metadata: dict[str, Any] = {}


class Rejection(BaseModel):
    """A record that cannot be audited. `text_sha256` is that of its text, or of its bytes if it has no text."""

    id: str
    text_sha256: str
    reason: str
    metadata: dict[str, Any] = {}


def _utf8(value: str, what: str) -> bytes:
    try:
        return value.encode()
    except UnicodeEncodeError as error:
        raise InputError(f"{what} has a lone surrogate at offset {error.start}") from None


def checked_id(value: Any) -> str:
    if type(value) is int or (isinstance(value, float) and math.isfinite(value)):
        value = str(value)
    if not isinstance(value, str):
        raise InputError("the id must be a string or a number")
    if len(value) > MAX_ID_CHARS:
        raise InputError(f"the id has {len(value):,} characters; the limit is {MAX_ID_CHARS}")
    _utf8(value, "the id")
    return value


def checked_text(value: Any) -> str:
    if not isinstance(value, str):
        raise InputError('"text" is missing' if value is None else '"text" must be a string')
    size = len(_utf8(value, "the text"))
    if size > MAX_TEXT_BYTES:
        raise InputError(f"the text has {size:,} bytes; the limit is {MAX_TEXT_BYTES:,}")
    if not value.strip():
        raise InputError("the text is empty")
    return value


def _check_nested(value: Any, depth: int) -> None:
    if isinstance(value, dict | list):
        if depth > MAX_METADATA_DEPTH:
            raise InputError(f"it is nested more than {MAX_METADATA_DEPTH} deep")
        for member in value.values() if isinstance(value, dict) else value:
            _check_nested(member, depth + 1)
    elif isinstance(value, int | float) and abs(value) >= 2**53:
        raise InputError("a number of 2^53 or more would not come back as it was sent; send it as a string")


def checked_metadata(value: Any) -> dict[str, Any]:
    if value is None:
        return {}
    if not isinstance(value, dict):
        raise InputError('"metadata" must be an object')
    try:
        _check_nested(value, 1)
        size = len(strict_json.canonical(value))
    except InputError as error:
        raise InputError(f"the metadata cannot be signed: {error}") from None
    if size > MAX_METADATA_BYTES:
        raise InputError(f"the metadata has {size:,} bytes; the limit is {MAX_METADATA_BYTES:,}")
    return value


def _fields(value: bytes | None) -> dict[str, Any]:
    if not value:
        raise InputError("the record has no value")
    if len(value) > MAX_RECORD_BYTES:
        raise InputError(f"the record has {len(value):,} bytes; the limit is {MAX_RECORD_BYTES:,}")
    text = decode_text(value)
    if not text.lstrip().startswith(("{", "[")):
        return {"text": text}
    try:
        document = strict_json.loads(text)
    except strict_json.NotJSONError:
        return {"text": text}
    if not isinstance(document, dict):
        raise InputError('the value is a JSON array; send one {"id", "text"} object in each record')
    return document


def _id_from_key(key: bytes | None) -> str | None:
    try:
        return checked_id(key.decode()) if key else None
    except (UnicodeDecodeError, InputError):
        return None


def parse_record(key: bytes | None, value: bytes | None, place: str) -> Submission | Rejection:
    """Read an unverified record. Never raises. `place` is the id of a record with no id and no usable key."""
    audit_id = _id_from_key(key) or place
    fields: dict[str, Any] = {}
    metadata: dict[str, Any] = {}
    try:
        fields = _fields(value)
        if fields.get("id") not in (None, ""):
            audit_id = checked_id(fields["id"])
        metadata = checked_metadata(fields.get("metadata"))
        return Submission(id=audit_id, text=checked_text(fields.get("text")), metadata=metadata)
    except InputError as error:
        text = fields.get("text")
        digest = text_sha256(text) if isinstance(text, str) else hashlib.sha256(value or b"").hexdigest()
        return Rejection(id=audit_id, text_sha256=digest, reason=str(error), metadata=metadata)
