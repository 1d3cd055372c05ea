"""With `kafka.erase_decided_texts`, texts leave every topic once their verdicts are out.

Kafka deletes only from the start of a partition, so a text also waits for the verdicts on those before it.
"""

import re
from functools import cached_property
from typing import Any

from kafka import TopicPartition

from credid.pipeline.runtime import brokers
from credid.pipeline.runtime.settings import KafkaSettings
from credid.pipeline.wire.topics import Topics, family_of

ERASE_EVERY_S = 5
_CLOCKS_APART_S = 5  # the brokers' and this machine's; and an agent takes a moment to commit


class Eraser:
    def __init__(self, kafka: KafkaSettings) -> None:
        self._kafka, self._topics = kafka, Topics(kafka.prefix)

    def erase(self, horizon_s: float, asked_at: float) -> None:
        """Every audit that was opened over `horizon_s` before `asked_at` has its verdict."""
        topics, before_ms = self._topics, int(1000 * (asked_at - horizon_s - _CLOCKS_APART_S))
        with brokers.explained(self._kafka):
            names = [name for name in self._admin.list_topics() if topics.holds_texts(name)]
            partitions = [
                TopicPartition(topic["name"], one["partition_index"])
                for topic in self._admin.describe_topics(names)
                for one in topic["partitions"]
            ]
            # The ends come first, so that what is written meanwhile lies beyond them.
            cuts = self._consumer.end_offsets(partitions)
            newer = self._consumer.offsets_for_times(dict.fromkeys(partitions, before_ms))
            cuts |= {partition: min(cuts[partition], one.offset) for partition, one in newer.items() if one}
            group = topics.group("dispatcher")
            dispatched = self._admin.list_group_offsets(group)[group]
            for partition in partitions:
                if re.match(family_of(topics.audit), partition.topic):  # however old, it may not have been opened
                    cuts[partition] = min(
                        cuts[partition], dispatched[partition].offset if partition in dispatched else 0
                    )
            firsts = self._consumer.beginning_offsets(partitions)
            if due := {partition: cut for partition, cut in cuts.items() if cut > firsts[partition]}:
                self._admin.delete_records(due)

    @cached_property
    def _admin(self) -> Any:
        return brokers.new_admin(self._kafka)

    @cached_property
    def _consumer(self) -> Any:
        return brokers.new_consumer(self._kafka)
