"""The two calls of a Schema Registry's REST API that a reader makes."""

import base64
import io
import json
from contextlib import contextmanager

import fastavro

from tests.harness.web_services import serving

SOURCE = {"type": "record", "name": "Source", "fields": [{"name": "post", "type": "long"}]}
AUDIT = {
    "type": "record",
    "name": "Audit",
    "fields": [
        {"name": "id", "type": "string"},
        {"name": "text", "type": "string"},
        {"name": "metadata", "type": ["null", "Source"], "default": None},
    ],
}
ENTRIES = {
    "/schemas/ids/100001": {"schema": json.dumps(AUDIT), "references": [{"subject": "a/source", "version": 1}]},
    "/subjects/a%2Fsource/versions/1": {"schema": json.dumps(SOURCE)},
    "/schemas/ids/2": {"schema": '"string"'},
    "/schemas/ids/3": {"schema": "message Audit {}", "schemaType": "PROTOBUF"},
    "/schemas/ids/4": {"schema": json.dumps({"type": "array", "items": {"type": "record", "name": "E", "fields": []}})},
}


def framed(schema_id, payload):
    return b"\0" + schema_id.to_bytes(4) + payload


def avro(value):
    stream, named = io.BytesIO(), {}
    fastavro.parse_schema(SOURCE, named)
    fastavro.schemaless_writer(
        stream, "string" if isinstance(value, str) else fastavro.parse_schema(AUDIT, named), value
    )
    return stream.getvalue()


@contextmanager
def schema_registry():
    """Yields its URL, with the login that it needs."""

    def answer(_, path, headers, __):
        if headers.get("authorization") != f"Basic {base64.b64encode(b'reader:s/cret').decode()}":
            return 401, {}
        return (200, ENTRIES[path]) if path in ENTRIES else (404, {"error_code": 40403})

    with serving(answer) as url:
        yield url.replace("//", "//reader:s%2Fcret@")
