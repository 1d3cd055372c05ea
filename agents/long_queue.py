"""Long texts wait in a queue of their own, and a second thread works on them, so that short ones pass.

The queue holds only their places. Each is read from its topic again when its turn comes, so any number can wait. No
offset is committed past one that is unfinished.
"""

import time
from dataclasses import replace
from functools import cached_property

from kafka import KafkaConsumer, TopicPartition

from credid.agents.role import Record
from credid.pipeline.errors import UnavailableError
from credid.pipeline.runtime import brokers
from credid.pipeline.runtime.settings import KafkaSettings

_PATIENCE_S = 20


class Rereader:
    def __init__(self, kafka: KafkaSettings) -> None:
        self._kafka = kafka

    def read(self, place: Record) -> Record | None:
        """None if the topic no longer has it."""
        partition, consumer = TopicPartition(place.topic, place.partition), self._consumer
        give_up_at = time.monotonic() + _PATIENCE_S
        with brokers.explained(self._kafka):
            consumer.assign([partition])
            first, end = (
                offsets([partition])[partition] for offsets in (consumer.beginning_offsets, consumer.end_offsets)
            )
            if not first <= place.offset < end:
                return None
            consumer.seek(partition, place.offset)
            while time.monotonic() < give_up_at:
                for found in consumer.poll(timeout_ms=1000, max_records=1).get(partition, ()):
                    return (
                        replace(place, value=found.value)
                        if (found.offset, found.key) == (place.offset, place.key)
                        else None
                    )
        raise UnavailableError("Kafka did not give a long text again")

    @cached_property
    def _consumer(self) -> KafkaConsumer:
        return brokers.new_consumer(self._kafka)
