"""JSON Schemas for the topics' values, and the AsyncAPI document that ties them to the topics."""

from dataclasses import dataclass
from importlib.metadata import version
from typing import Annotated, Any

from pydantic import BaseModel, Field, create_model

from credid.pipeline.wire.limits import MAX_ID_CHARS, MAX_METADATA_BYTES, MAX_METADATA_DEPTH, MAX_TEXT_BYTES
from credid.pipeline.wire.messages import CheckBatch, EventBatch, JobBatch, Manifest, ReportBatch
from credid.pipeline.wire.records import Submission
from credid.pipeline.wire.topics import Topics
from credid.pipeline.wire.verdicts import Signature, Verdict

# The newest draft that AsyncAPI's tools must read.
_DRAFT = "http://json-schema.org/draft-07/schema#"
_TOPICS = Topics()


def _signed(message: type[BaseModel]) -> type[BaseModel]:
    return create_model(message.__name__, __base__=message, __doc__=message.__doc__, signature=(Signature, ...))


# The door is more lenient than the model that it builds.
_AuditRecord = create_model(
    "Submission",
    __base__=Submission,
    __doc__=Submission.__doc__,
    id=(
        Annotated[str, Field(max_length=MAX_ID_CHARS)] | float | None,
        Field(None, description="If absent, the record's key, or else its place in the topic."),
    ),
    text=(
        str,
        Field(pattern=r"\S", max_length=MAX_TEXT_BYTES, description=f"Up to {MAX_TEXT_BYTES:,} bytes in UTF-8."),
    ),
    metadata=(
        dict[str, Any] | None,
        Field(
            None,
            description=f"Comes back in the verdict. Up to {MAX_METADATA_BYTES:,} bytes, {MAX_METADATA_DEPTH} deep.",
        ),
    ),
)
_SignedJobs = create_model("JobBatch", __base__=JobBatch, __doc__=JobBatch.__doc__, manifest=(_signed(Manifest), ...))


@dataclass(frozen=True)
class _Channel:
    name: str
    topic: str
    value: type[BaseModel]
    writers: tuple[str, ...]
    readers: tuple[str, ...]
    description: str


_CHANNELS = (
    _Channel("audit", _TOPICS.audit, _AuditRecord, ("submitter",), ("dispatcher",), "Texts to audit."),
    _Channel(
        "verdicts",
        _TOPICS.verdicts,
        Verdict,
        ("dispatcher", "checker", "voter"),
        ("submitter",),
        "The key is the audit's id. Delivery is at least once, and a repeat is byte-identical.",
    ),
    _Channel("extract", _TOPICS.extract("{vendor}"), _SignedJobs, ("dispatcher",), ("extractor",), "A vendor's jobs."),
    _Channel("checks", _TOPICS.checks, CheckBatch, ("dispatcher",), ("checker",), "Texts for the TTP's own search."),
    _Channel("reports", _TOPICS.reports, _signed(ReportBatch), ("extractor",), ("voter",), "The vendors' answers."),
    _Channel(
        "generations",
        _TOPICS.generations,
        _signed(EventBatch),
        ("vendor",),
        ("recorder",),
        "Notes that a seed was used, with no prompt and no text.",
    ),
)


def _in_draft_7(node: Any) -> Any:
    """pydantic writes draft 2020-12, which names tuples and definitions differently."""
    if isinstance(node, dict):
        renamed = {"prefixItems": "items", "$defs": "definitions"}
        return {renamed.get(key, key): _in_draft_7(value) for key, value in node.items()}
    return [_in_draft_7(item) for item in node] if isinstance(node, list) else node


def schemas() -> dict[str, dict[str, Any]]:
    """By file name."""
    return {
        f"{channel.name}.schema.json": {
            "$schema": _DRAFT,
            **_in_draft_7(channel.value.model_json_schema(ref_template="#/definitions/{model}")),
        }
        for channel in _CHANNELS
    }


def _channel(channel: _Channel) -> dict[str, Any]:
    payload = {
        "schemaFormat": "application/schema+json;version=draft-07",
        "schema": {"$ref": f"./{channel.name}.schema.json"},
    }
    messages: dict[str, Any] = {channel.value.__name__: {"payload": payload}}
    described = {"address": channel.topic, "description": channel.description, "messages": messages}
    if channel.value is _AuditRecord:
        summary = "A value that is not a JSON object or array is the text itself."
        messages["PlainText"] = {"summary": summary, "contentType": "text/plain", "payload": {"type": "string"}}
    if "{vendor}" in channel.topic:
        described["parameters"] = {"vendor": {"description": "The vendor's name."}}
    return described


def asyncapi() -> dict[str, Any]:
    return {
        "asyncapi": "3.0.0",
        "info": {
            "title": "CredID",
            "version": version("credid"),
            "description": "The Kafka topics, under the default kafka.prefix. Written by credid.scripts.reference.",
        },
        "defaultContentType": "application/json",
        "servers": {
            "kafka": {
                "host": "{bootstrap}",
                "protocol": "kafka",
                "variables": {"bootstrap": {"description": "A broker's host:port, as in kafka.bootstrap."}},
            }
        },
        "channels": {channel.name: _channel(channel) for channel in _CHANNELS},
        "operations": {
            f"{role}-{action}s-{channel.name}": {"action": action, "channel": {"$ref": f"#/channels/{channel.name}"}}
            for channel in _CHANNELS
            for action, roles in (("send", channel.writers), ("receive", channel.readers))
            for role in roles
        },
    }
