"""The topics of an installation, and the configuration that each is to have."""

import re
from collections.abc import Iterable

from credid.pipeline.runtime.settings import KafkaSettings
from credid.pipeline.wire.limits import MAX_RECORD_BYTES
from credid.pipeline.wire.topics import Topics, family_of

_DAY_MS = 86_400_000
_BATCH_OVERHEAD_BYTES = 64 * 1024


def _config(kafka: KafkaSettings, topics: Topics, name: str) -> dict[str, str]:
    holds_texts = topics.holds_texts(name)
    retention_ms = int((kafka.text_retention_days if holds_texts else kafka.retention_days) * _DAY_MS)
    segment_ms = int(1000 * kafka.erase_segment_s) if holds_texts and kafka.erase_decided_texts else _DAY_MS
    config = {
        "retention.ms": str(retention_ms),
        # Only a closed segment is ever deleted.
        "segment.ms": str(max(1, min(retention_ms, segment_ms))),
        "max.message.bytes": str(MAX_RECORD_BYTES + _BATCH_OVERHEAD_BYTES),
        # A sender's wrong clock must not get a record deleted early, nor a vendor's date its event back.
        "message.timestamp.type": "LogAppendTime",
        "cleanup.policy": "delete",
    }
    if re.match(family_of(topics.audit), name) or name in (topics.reports, topics.generations):
        # The size limit then holds after decompression, so no batch can swell inside an agent.
        config["compression.type"] = "uncompressed"
    if kafka.min_insync_replicas:
        config["min.insync.replicas"] = str(kafka.min_insync_replicas)
    return config


def wanted_topics(
    kafka: KafkaSettings, existing: Iterable[str], vendors: Iterable[str] = (), submitters: Iterable[str] = ()
) -> dict[str, dict[str, str]]:
    """Those of any vendor or submitter that are among the `existing` count too."""
    topics = Topics(kafka.prefix)
    names = {topics.checks, topics.reports, topics.generations, *map(topics.extract, vendors)}
    names.update(name for own in map(topics.of, (None, *submitters)) for name in (own.audit, own.verdicts))
    names.update(name for name in existing if topics.holds_texts(name) or re.match(family_of(topics.verdicts), name))
    return {name: _config(kafka, topics, name) for name in sorted(names)}
