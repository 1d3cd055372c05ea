"""Records that will never be handled are counted, and a backlog is watched before it comes to that."""

import logging
import time
from collections.abc import Collection
from contextlib import suppress
from functools import cached_property
from typing import Any, Literal, get_args

from kafka.admin import ConfigResource
from prometheus_client import Counter, Gauge

from credid.pipeline.errors import CredIDError
from credid.pipeline.runtime import brokers
from credid.pipeline.runtime.settings import KafkaSettings

logger = logging.getLogger(__name__)

Cause = Literal["expired", "undeliverable"]

LOST = Counter(
    "credid_lost_records", "Records that a role could not read, or could not pass on.", ["role", "vendor", "cause"]
)
REWINDS = Counter(
    "credid_rewinds", "Partitions read again, as their log was cut short or made anew.", ["role", "vendor"]
)
BACKLOG = Gauge(
    "credid_backlog_retention_ratio",
    "The oldest unhandled record's age, over its topic's retention.",
    ["role", "vendor"],
)

_CONFIG_KNOWN_S = 300


class Losses:
    def __init__(self, role: str, vendor: str) -> None:
        self._labels = role, vendor
        REWINDS.labels(role, vendor)
        for cause in get_args(Cause):
            LOST.labels(role, vendor, cause)

    def count(self, cause: Cause, records: int, detail: str) -> None:
        logger.error("%d records are lost (%s): %s", records, cause, detail)
        LOST.labels(*self._labels, cause).inc(records)

    def note_rewind(self, place: str) -> None:
        logger.error("%s was cut short or made anew, and is read from its start: what it held unread is lost", place)
        REWINDS.labels(*self._labels).inc()


class TopicWatch:
    """What aiokafka cannot tell: a topic's identity, and how long it keeps a record. Calls block."""

    def __init__(self, kafka: KafkaSettings, topic: str, retention_days: float) -> None:
        self._kafka, self._topic = kafka, topic
        self.retention_s = 86_400 * retention_days
        self._identities: dict[str, Any] = {}
        self._config_read_at = -_CONFIG_KNOWN_S * 1.0

    def made_anew(self, topics: Collection[str]) -> set[str]:
        """A new topic may already be longer than the old one was, and then no offset gives it away."""
        with brokers.explained(self._kafka):
            described = self._admin.describe_topics(list(topics))
        now = {one["name"]: one["topic_id"] for one in described if one.get("topic_id") and not one["error_code"]}
        changed = {name for name, identity in now.items() if self._identities.get(name, identity) != identity}
        self._identities |= now
        if time.monotonic() - self._config_read_at > _CONFIG_KNOWN_S:
            self._config_read_at = time.monotonic()
            # Without the right to ask, the settings must do.
            with suppress(CredIDError, KeyError), brokers.explained(self._kafka):
                configs = self._admin.describe_configs([ConfigResource("TOPIC", self._topic)], config_filter="all")
                kept_ms = int(configs["topic"][self._topic]["retention.ms"]["value"])
                self.retention_s = kept_ms / 1000 if kept_ms > 0 else float("inf")
        return changed

    @cached_property
    def _admin(self) -> Any:
        return brokers.new_admin(self._kafka)
