"""What Kafka's serialisers wrap around a record: a Schema Registry's frame, Connect's envelope, a JSON string."""

import re
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from credid.pipeline.errors import InputError
from credid.pipeline.wire import strict_json
from credid.pipeline.wire.encodings import decode_text

Decoder = Callable[[int, bytes], Any]
"""From a registered schema's id and a payload to its value. Raises `InputError` with the cause."""

_FRAME_BYTES = 5  # a zero, and the schema's id
_LAYERS_MAX = 3
_FIELD_HEAD_BYTES = 320  # room for an id before the text
_CONTROL = re.compile(rb"[\x01-\x08\x0e-\x1a\x1c-\x1f]")
_LENGTH = re.compile(rb"[\x80-\xff]{1,2}[\x00-\x7f]")
_PACKED_KEY = re.compile(rb"[\x81-\x8f].*\xa4text|[\xa1-\xbf].*dtext[\x78-\x7a]", re.DOTALL)  # MessagePack's, CBOR's
_WIDE_MARKS = (b"\xff\xfe", b"\xfe\xff")


def _is_utf32(raw: bytes) -> bool:
    try:
        return "\0" not in raw.decode("utf-32-be")
    except UnicodeDecodeError:
        return False


def _unframed(raw: bytes, decoder: Decoder | None) -> tuple[Any] | None:
    """The value in the frame, if there is a frame. Big-endian UTF-16 and UTF-32 start with a zero too."""
    if len(raw) <= _FRAME_BYTES or raw[0] or _is_utf32(raw):
        return None
    schema_id, payload = int.from_bytes(raw[1:_FRAME_BYTES]), raw[_FRAME_BYTES:]
    if payload.startswith((b"{", b'"')):
        with suppress(strict_json.NotJSONError):
            return (strict_json.loads(payload),)
    if raw[1]:
        return None
    if decoder is None:
        raise InputError(
            f"the value is binary, framed for a Schema Registry (schema {schema_id}): "
            "Avro is read once the operator sets kafka.schema_registry_url"
        )
    return (decoder(schema_id, payload),)


def _is_length(raw: bytes, prefix: re.Match[bytes]) -> bool:
    """As Protobuf or Avro write one: it leads over UTF-8 to the record's end, or to the next field."""
    number = sum((byte & 0x7F) << 7 * at for at, byte in enumerate(prefix[0]))
    ends = (prefix.end() + number, prefix.end() + number // 2)
    fitting = (end for end in ends if end == len(raw) or (end < len(raw) and raw[end] < 9))
    return any("\ufffd" not in raw[prefix.end() : end].decode(errors="replace") for end in fitting)


def _is_binary_around_text(raw: bytes) -> bool:
    """Avro, Protobuf, MessagePack and their like are nearly all text, so only their first bytes give them away."""
    head = raw[:_FIELD_HEAD_BYTES]
    if raw.startswith(_WIDE_MARKS) or head.count(0) > len(head) // 8:
        return False
    try:
        raw.decode()
    except UnicodeDecodeError:
        prefix = _LENGTH.search(head)
        return bool(_CONTROL.search(head) or _PACKED_KEY.match(head) or (prefix and _is_length(raw, prefix)))
    return bool(_CONTROL.search(raw[:2]))


def _json_or_text(text: str, openings: tuple[str, ...]) -> Any:
    if text.lstrip().startswith(openings):
        with suppress(strict_json.NotJSONError):
            return strict_json.loads(text)
    return {"text": text}


def unwrapped(raw: bytes, decoder: Decoder | None = None) -> dict[str, Any]:
    """The fields of an unverified value. Raises `InputError` with the cause."""
    if framed := _unframed(raw, decoder):
        (value,) = framed
    else:
        text = decode_text(raw)
        if _is_binary_around_text(raw):
            raise InputError("the value is binary, such as Protobuf or Avro with no Schema Registry's frame")
        value = _json_or_text(text, ("{", "[", '"'))
    for _ in range(_LAYERS_MAX):
        if isinstance(value, dict) and value.keys() == {"schema", "payload"}:
            value = value["payload"]
        elif isinstance(value, str):  # a converter that is handed JSON as a string encodes it again
            value = _json_or_text(value, ("{",))
    if not isinstance(value, dict):
        kind = "a JSON array" if isinstance(value, list) else "null" if value is None else "no text and no object"
        raise InputError(f'the value is {kind}; send one {{"id", "text"}} object in each record')
    return value


def key_text(key: bytes, decoder: Decoder | None = None) -> Any:
    """The key's own value, in whatever wrapping the record's has."""
    if framed := _unframed(key, decoder):
        return framed[0]
    text = key.decode()
    if text.startswith('{"schema"'):
        with suppress(strict_json.NotJSONError):
            return strict_json.loads(text).get("payload", text)
    return text
