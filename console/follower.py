"""Reads the verdict topics into the archive, in no consumer group."""

import logging
import time
from collections import Counter
from contextlib import closing
from typing import NoReturn

from kafka import KafkaConsumer

from credid.console.archive import Archive
from credid.pipeline.errors import UnavailableError
from credid.pipeline.runtime import brokers
from credid.pipeline.runtime.settings import KafkaSettings
from credid.pipeline.wire.topics import Topics, family_of, submitter_of

logger = logging.getLogger(__name__)

_LOOK_BACK = 100_000  # records: about what the archive holds
_ASK_EVERY_S = 2.0
_SILENCE_S = 10.0


class Follower:
    def __init__(self, kafka: KafkaSettings, archive: Archive) -> None:
        self._kafka, self._archive = kafka, archive
        self._broker_seen_at = -_SILENCE_S
        self._has_caught_up = False

    def is_ready(self) -> bool:
        """The broker answers, and what it held at the start has been read."""
        return self._has_caught_up and time.monotonic() - self._broker_seen_at < _SILENCE_S

    def require(self) -> None:
        if not self.is_ready():
            raise UnavailableError("the verdict topic is not being read")

    def run(self) -> NoReturn:
        """Waits out a broker that is down. Raises if the topic is missing or the user is refused."""
        topic = Topics(self._kafka.prefix).verdicts
        while True:
            try:
                with closing(brokers.new_reader(self._kafka, topic, from_start=True, kin=family_of(topic))) as reader:
                    self._follow(reader)
            except UnavailableError as error:
                logger.warning("waiting: %s", error)
                self._has_caught_up = False
                time.sleep(_ASK_EVERY_S)

    def _follow(self, reader: KafkaConsumer) -> None:
        with brokers.explained(self._kafka):
            partitions = list(reader.assignment())
            ends = reader.end_offsets(partitions)
            widths = Counter(partition.topic for partition in partitions)
            for partition, end in ends.items():
                reader.seek(partition, max(reader.position(partition), end - _LOOK_BACK // widths[partition.topic]))
            while True:
                # An empty poll looks the same whether the topic is quiet or the broker is gone.
                if time.monotonic() - self._broker_seen_at > _ASK_EVERY_S:
                    reader.end_offsets(partitions, timeout_ms=1000 * _SILENCE_S)
                    self._broker_seen_at = time.monotonic()
                if not self._has_caught_up:
                    self._has_caught_up = all(reader.position(partition) >= end for partition, end in ends.items())
                for partition, batch in reader.poll(timeout_ms=1000).items():
                    self._archive.add((record.value or b"" for record in batch), submitter_of(partition.topic))
