"""Faust's Kafka transport, where its own would lose or misread records.

Faust reads aborted transactions, drops whatever lies below the offset that it remembers, starts over in silence when
records have expired, cannot subscribe by pattern, and passes on few of a client's settings.
"""

import asyncio
import inspect
import logging
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import aiokafka
from aiokafka.abc import AbstractTokenProvider
from aiokafka.coordinator.assignors.roundrobin import RoundRobinPartitionAssignor
from aiokafka.errors import KafkaError, NoOffsetForPartitionError, OffsetOutOfRangeError
from faust.transport import conductor
from faust.transport.drivers import aiokafka as driver
from faust.types import TP

from credid.pipeline.runtime import brokers
from credid.pipeline.runtime.oauth import TokenSource
from credid.pipeline.runtime.settings import KafkaSettings

logger = logging.getLogger(__name__)

_WEEK_MS = 7 * 86_400_000


@dataclass(frozen=True)
class Line:
    """What one application's clients are made from."""

    kafka: KafkaSettings
    pattern: str | None
    """Of the topics to read, where they are not known in advance."""
    on_reset: Callable[[TP, int | None, int], None]
    """A partition's log does not hold the offset to read, if there was one. Takes it, and the log's first."""


class _Tokens(AbstractTokenProvider):  # type: ignore[misc]
    def __init__(self, source: TokenSource) -> None:
        self._source = source

    async def token(self) -> str:
        return await asyncio.to_thread(self._source.token)

    def extensions(self) -> dict[str, str]:
        return self._source.extensions()


def _chosen_options(kafka: KafkaSettings, client: type) -> dict[str, Any]:
    options = {"metadata_max_age_ms": 1000 * brokers.METADATA_AGE_S, **brokers.security_options(kafka)}
    if source := options.get("sasl_oauth_token_provider"):
        options["sasl_oauth_token_provider"] = _Tokens(source)
    return options | brokers.passed_through(kafka, inspect.signature(client).parameters)


class _ConsumerThread(driver.AIOKafkaConsumerThread):
    logger = logging.getLogger(driver.__name__)

    @property
    def _line(self) -> Line:
        line: Line = self.app.line  # type: ignore[attr-defined]
        return line

    def _create_worker_consumer(self, transport: Any) -> aiokafka.AIOKafkaConsumer:
        kafka, self._assignor = self._line.kafka, RoundRobinPartitionAssignor
        session_ms = int(1000 * kafka.session_timeout_s)
        options = {
            "bootstrap_servers": brokers.bootstrap_servers(kafka),
            "client_id": self.app.conf.broker_client_id,
            "group_id": self.app.conf.id,
            "partition_assignment_strategy": [self._assignor],
            "enable_auto_commit": False,
            "isolation_level": "read_committed",
            "auto_offset_reset": "none",  # so that `_fetch_records` hears of it
            "max_poll_records": self.app.conf.broker_max_poll_records,
            # A slow batch is no death. Heartbeats, from this thread, tell that.
            "max_poll_interval_ms": _WEEK_MS,
            "fetch_max_wait_ms": 1500,
            "heartbeat_interval_ms": 1000,
            "session_timeout_ms": session_ms,
            "rebalance_timeout_ms": 2 * session_ms,
            "request_timeout_ms": 3 * session_ms,
        }
        return aiokafka.AIOKafkaConsumer(**options | _chosen_options(kafka, aiokafka.AIOKafkaConsumer))

    async def subscribe(self, topics: Iterable[str]) -> None:
        if self._line.pattern is None:
            await super().subscribe(topics)
        else:
            subscribe = self._ensure_consumer().subscribe
            await self.call_thread(subscribe, pattern=self._line.pattern, listener=self._rebalance_listener)

    async def _fetch_records(self, consumer: aiokafka.AIOKafkaConsumer, *arguments: Any, **options: Any) -> Any:
        try:
            return await super()._fetch_records(consumer, *arguments, **options)
        except OffsetOutOfRangeError as error:
            await self._start_over(consumer, error.args[0])
        except NoOffsetForPartitionError as error:
            await self._start_over(consumer, {error.args[0]: None})
        return {}

    async def _start_over(self, consumer: aiokafka.AIOKafkaConsumer, wanted: Mapping[TP, int | None]) -> None:
        """If this fails, the next fetch raises the same again."""
        try:
            firsts = await consumer.beginning_offsets(list(wanted))
        except KafkaError as error:
            logger.warning("waiting: %s", type(error).__name__)
            return
        for partition, first in firsts.items():
            if partition in consumer.assignment():
                consumer.seek(partition, first)
                self._line.on_reset(partition, wanted[partition], first)


class _NoMemory(defaultdict[TP, int | None]):
    def __getitem__(self, _: TP) -> None:
        return None


class _Consumer(driver.Consumer):
    logger = logging.getLogger(driver.__name__)

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._read_offset = _NoMemory()

    def _new_consumer_thread(self) -> _ConsumerThread:
        return _ConsumerThread(self, loop=self.loop, beacon=self.beacon)

    def on_buffer_full(self, tp: TP) -> None:
        """The full queue holds the fetcher back by itself. Pausing partitions as well costs a second each time."""


class _Producer(driver.Producer):
    logger = logging.getLogger(driver.__name__)

    def _settings_auth(self) -> Mapping[str, Any]:
        return _chosen_options(self.app.line.kafka, aiokafka.AIOKafkaProducer)  # type: ignore[attr-defined]


class _Conductor(conductor.Conductor):
    logger = logging.getLogger(conductor.__name__)

    def _update_tp_index(self, assigned: set[TP]) -> None:
        """An application has one agent, which gets every partition, whatever its topic's name."""
        for partition in assigned:
            self._tp_index[partition] |= self._topics


class Transport(driver.Transport):
    Consumer = _Consumer
    Producer = _Producer
    Conductor = _Conductor
