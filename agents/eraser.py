"""With `kafka.erase_decided_texts`, texts leave every topic once their verdicts are out.

Kafka deletes only from the start of a partition, so a text also waits for the verdicts on those before it.
"""

import re
import time
from collections.abc import Mapping
from functools import cached_property
from typing import Any

from kafka import TopicPartition

from credid.agents.role import ROLL_KEY
from credid.pipeline.runtime import brokers
from credid.pipeline.runtime.settings import KafkaSettings
from credid.pipeline.wire.topics import Topics, family_of

ERASE_EVERY_S = 5
_CLOCKS_APART_S = 5  # the brokers' and this machine's; and an agent takes a moment to commit


class Eraser:
    def __init__(self, kafka: KafkaSettings) -> None:
        self._kafka, self._topics = kafka, Topics(kafka.prefix)
        self._rolls: dict[TopicPartition, tuple[int, int]] = {}  # the log's end after our last, and how many in a row
        self._rolled_at = 0.0

    def erase(self, horizon_s: float, asked_at: float) -> None:
        """Every audit that was opened over `horizon_s` before `asked_at` has its verdict."""
        with brokers.explained(self._kafka):
            names = [name for name in self._admin.list_topics() if self._topics.holds_texts(name)]
            partitions = [
                TopicPartition(topic["name"], one["partition_index"])
                for topic in self._admin.describe_topics(names)
                for one in topic["partitions"]
            ]
            # The ends come first, so that what is written meanwhile lies beyond them.
            ends, firsts = self._consumer.end_offsets(partitions), self._consumer.beginning_offsets(partitions)
            cuts = self._cuts(ends, asked_at - horizon_s - _CLOCKS_APART_S)
            if due := {partition: cut for partition, cut in cuts.items() if cut > firsts[partition]}:
                self._admin.delete_records(due)
            if time.monotonic() - self._rolled_at > self._kafka.erase_segment_s + 1:
                self._close_segments(ends)
                self._rolled_at = time.monotonic()

    def _cuts(self, ends: Mapping[TopicPartition, int], before: float) -> dict[TopicPartition, int]:
        newer = self._consumer.offsets_for_times(dict.fromkeys(ends, int(1000 * before)))
        cuts = {**ends, **{partition: min(ends[partition], one.offset) for partition, one in newer.items() if one}}
        group = self._topics.group("dispatcher")
        dispatched = self._admin.list_group_offsets(group)[group]
        for partition in ends:
            if re.match(family_of(self._topics.audit), partition.topic):  # however old, it may not have been opened
                cuts[partition] = min(cuts[partition], dispatched[partition].offset if partition in dispatched else 0)
        return cuts

    def _close_segments(self, ends: Mapping[TopicPartition, int]) -> None:
        """The broker closes a segment only at a write. Our first may come too early for that, but not our second."""
        for partition, end in ends.items():
            our_end, in_a_row = self._rolls.get(partition, (0, 2))
            if our_end != end or in_a_row < 2:
                sent = self._producer.send(partition.topic, key=ROLL_KEY, partition=partition.partition).get()
                self._rolls[partition] = sent.offset + 1, in_a_row + 1 if our_end == sent.offset else 1

    @cached_property
    def _producer(self) -> Any:
        return brokers.new_producer(self._kafka)

    @cached_property
    def _admin(self) -> Any:
        return brokers.new_admin(self._kafka)

    @cached_property
    def _consumer(self) -> Any:
        return brokers.new_consumer(self._kafka)
