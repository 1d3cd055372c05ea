"""The door: any record on `credid.audit` becomes a submission or a rejection. Reasons never quote the record."""

import hashlib
import json
import math
from typing import Any

from pydantic import BaseModel, ConfigDict, Field

from credid.pipeline.errors import InputError
from credid.pipeline.wire import framing, strict_json
from credid.pipeline.wire.digests import text_sha256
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
    confidential: bool = Field(False, exclude_if=lambda value: not value, description="No vendor receives the text.")


class Rejection(BaseModel):
    """A record that cannot be audited. `text_sha256` is that of its text, or of its bytes if it has no text."""

    id: str
    text_sha256: str
    reason: str
    metadata: dict[str, Any] = {}
    confidential: bool | None = Field(None, exclude_if=lambda value: value is None)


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


def _signable(value: Any, depth: int) -> Any:
    if isinstance(value, dict | list) and depth > MAX_METADATA_DEPTH:
        raise InputError(f"it is nested more than {MAX_METADATA_DEPTH} deep")
    if isinstance(value, dict):
        return {name: _signable(member, depth + 1) for name, member in value.items()}
    if isinstance(value, list):
        return [_signable(member, depth + 1) for member in value]
    # A signature covers numbers as doubles, which would round a 64-bit id, and have no form for NaN.
    return json.dumps(value) if isinstance(value, int | float) and not abs(value) < 2**53 else value


def checked_metadata(value: Any) -> dict[str, Any]:
    if value is None:
        return {}
    if not isinstance(value, dict):
        raise InputError('"metadata" must be an object')
    try:
        metadata: dict[str, Any] = _signable(value, 1)
        size = len(strict_json.canonical(metadata))
    except InputError as error:
        raise InputError(f"the metadata cannot be signed: {error}") from None
    if size > MAX_METADATA_BYTES:
        raise InputError(f"the metadata has {size:,} bytes; the limit is {MAX_METADATA_BYTES:,}")
    return metadata


def checked_confidential(value: Any) -> bool:
    # To guess at "true" or 1 could send a secret to every vendor.
    if value is not None and not isinstance(value, bool):
        raise InputError('"confidential" must be true or false')
    return bool(value)


def _fields(value: bytes | None, decoder: framing.Decoder | None) -> dict[str, Any]:
    if not value:
        raise InputError("the record has no value")
    if len(value) > MAX_RECORD_BYTES:
        raise InputError(f"the record has {len(value):,} bytes; the limit is {MAX_RECORD_BYTES:,}")
    return framing.unwrapped(value, decoder)


def _id_from_key(key: bytes | None, decoder: framing.Decoder | None) -> str | None:
    try:
        return checked_id(framing.key_text(key, decoder)) if key else None
    except (UnicodeDecodeError, InputError):
        return None


def parse_record(
    key: bytes | None, value: bytes | None, place: str, decoder: framing.Decoder | None = None
) -> Submission | Rejection:
    """Read an unverified record. `place` is the id of one with no id and no usable key.

    Raises only the `UnavailableError` of a `decoder` whose registry is away.
    """
    audit_id = _id_from_key(key, decoder) or place
    fields: dict[str, Any] = {}
    metadata: dict[str, Any] = {}
    try:
        fields = _fields(value, decoder)
        if fields.get("id") not in (None, ""):
            audit_id = checked_id(fields["id"])
        metadata = checked_metadata(fields.get("metadata"))
        return Submission(
            id=audit_id,
            text=checked_text(fields.get("text")),
            metadata=metadata,
            confidential=checked_confidential(fields.get("confidential")),
        )
    except InputError as error:
        text = fields.get("text")
        digest = text_sha256(text) if isinstance(text, str) else hashlib.sha256(value or b"").hexdigest()
        return Rejection(id=audit_id, text_sha256=digest, reason=str(error), metadata=metadata)
