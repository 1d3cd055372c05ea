"""Avro values, by the schemas that a Schema Registry holds."""

import io
import json
import time
from typing import Any
from urllib.parse import quote

import fastavro
import httpx

from credid.pipeline.errors import InputError, SettingsError, UnavailableError
from credid.pipeline.runtime.settings import KafkaSettings
from credid.pipeline.runtime.tls import context_with_system, is_loopback

_SCHEMAS_KEPT = 4096
_REFUSAL_KEPT_S = 10  # so that a flood of one wrong id costs few requests
_REFERENCES_DEEP = 8


def _takes_no_bytes(schema: Any, named: dict[str, Any], depth: int = 0) -> bool:
    if isinstance(schema, str):
        return schema == "null" or (schema in named and depth < 32 and _takes_no_bytes(named[schema], named, depth + 1))
    if not isinstance(schema, dict):
        return False
    if schema["type"] == "record":
        return all(_takes_no_bytes(field["type"], named, depth) for field in schema["fields"])
    return schema["type"] == "null" or schema.get("size") == 0


def _has_bottomless_array(schema: Any, named: dict[str, Any]) -> bool:
    """Ten bytes could then ask for 2^63 items."""
    if isinstance(schema, dict) and schema.get("type") == "array" and _takes_no_bytes(schema["items"], named):
        return True
    members = schema.values() if isinstance(schema, dict) else schema if isinstance(schema, list) else ()
    return any(_has_bottomless_array(member, named) for member in members)


def _as_json(value: Any) -> Any:
    """Times, decimals and UUIDs become strings, and bytes hex."""
    if isinstance(value, dict):
        return {name: _as_json(member) for name, member in value.items()}
    if isinstance(value, list):
        return list(map(_as_json, value))
    if value is None or isinstance(value, str | int | float):
        return value
    return value.hex() if isinstance(value, bytes) else getattr(value, "isoformat", value.__str__)()


class SchemaRegistry:
    def __init__(self, kafka: KafkaSettings) -> None:
        try:
            url = httpx.URL(kafka.schema_registry_url.get_secret_value())
        except httpx.InvalidURL:
            url = httpx.URL()
        if url.scheme not in ("http", "https"):
            raise SettingsError("kafka.schema_registry_url must be a URL that starts with https:// or http://")
        self._http = httpx.Client(
            base_url=url.copy_with(userinfo=b""),
            auth=(url.username, url.password) if url.username else None,
            verify=context_with_system(kafka.ca),
            trust_env=not is_loopback(url.host),
            timeout=10,
        )
        self._schemas: dict[int, Any] = {}
        self._refusals: dict[int, tuple[float, str]] = {}

    def decode(self, schema_id: int, payload: bytes) -> Any:
        schema, stream = self._schema(schema_id), io.BytesIO(payload)
        try:
            value = _as_json(fastavro.schemaless_reader(stream, schema))
        except Exception:  # fastavro raises many kinds, and some quote the record
            raise InputError(f"the value is not Avro of its schema {schema_id}") from None
        if stream.read(1):
            raise InputError(f"the value is longer than Avro of its schema {schema_id}")
        return value

    def _schema(self, schema_id: int) -> Any:
        if len(self._schemas) + len(self._refusals) > _SCHEMAS_KEPT:
            self._schemas, self._refusals = {}, {}
        if (schema := self._schemas.get(schema_id)) is not None:
            return schema
        until, reason = self._refusals.get(schema_id, (0, ""))
        if time.monotonic() >= until:
            try:
                self._schemas[schema_id] = schema = self._load(f"schemas/ids/{schema_id}", {}, _REFERENCES_DEEP)
                return schema
            except InputError as error:
                reason = f"the value is framed with the schema {schema_id}, {error}"
                self._refusals[schema_id] = time.monotonic() + _REFUSAL_KEPT_S, reason
        raise InputError(reason)

    def _load(self, path: str, named: dict[str, Any], depth: int) -> Any:
        try:
            answer = self._http.get(path)
        except httpx.TransportError as error:
            raise UnavailableError(f"the Schema Registry did not answer ({type(error).__name__})") from None
        if answer.status_code == httpx.codes.NOT_FOUND:
            raise InputError("which the Schema Registry does not have")
        if not answer.is_success:  # our own login may be wrong, which is no reason to reject a text
            raise UnavailableError(f"the Schema Registry answered with the status {answer.status_code}")
        try:
            entry = answer.json()
            if (kind := entry.get("schemaType", "AVRO")) != "AVRO":
                raise InputError("which is Protobuf" if kind == "PROTOBUF" else "and is neither Avro nor whole JSON")
            for reference in entry.get("references", ()) if depth else ():
                subject = quote(reference["subject"], safe="")
                self._load(f"subjects/{subject}/versions/{int(reference['version'])}", named, depth - 1)
            schema = fastavro.parse_schema(json.loads(entry["schema"]), named)
        except (InputError, UnavailableError):
            raise
        except Exception:
            raise InputError("which is not a valid Avro schema") from None
        if _has_bottomless_array(schema, named):
            raise InputError("which has an array of empty items")
        return schema
