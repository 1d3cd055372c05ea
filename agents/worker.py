"""Runs one role as a Faust agent. A record's offset is committed only after the role has finished with it."""

import asyncio
import logging
import os
import signal
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, NoReturn

from aiokafka.errors import KafkaError
from faust.types import TP, Message, StreamT
from prometheus_client import Gauge

from credid.agents.faust_app import FaustBroker, create_app
from credid.agents.long_queue import Rereader
from credid.agents.losses import BACKLOG, TopicWatch
from credid.agents.offsets import Offsets
from credid.agents.role import ROLL_KEY, Record, Role, in_halves
from credid.agents.transport import Line
from credid.pipeline.errors import CredIDError, UnavailableError
from credid.pipeline.runtime import brokers, memory
from credid.pipeline.runtime.metrics import serve_monitoring

logger = logging.getLogger(__name__)

LAG = Gauge("credid_consumer_lag", "Records in this worker's partitions that it has not handled.", ["role", "vendor"])

# A batch is whatever came while the last one was handled, so an idle worker never waits to fill one.
_BATCH_RECORDS = 256
_BATCH_BYTES = 1024 * 1024
_RECORDS_AHEAD = 64
_TICK_S = 1.0
_RETRY_S = 0.5
_READY_FOR_S = 10.0
_STOP_S = 4.0
_WATCH_S = 3.0
_LOG_APPEND_TIME = 1


class _Health:
    def __init__(self) -> None:
        self.broker_seen_at = -_READY_FOR_S
        self._stuck: set[int] = set()  # threads

    def is_ready(self) -> bool:
        return time.monotonic() - self.broker_seen_at < _READY_FOR_S and not self._stuck

    def persist(self, work: Callable[[], None]) -> None:
        """Try until it works. Going on without it would lose a text."""
        while True:
            try:
                work()
            except UnavailableError as error:
                if threading.get_ident() not in self._stuck:
                    logger.warning("waiting: %s", error)
                self._stuck.add(threading.get_ident())
                time.sleep(_RETRY_S)
            else:
                self._stuck.discard(threading.get_ident())
                return


def _record_of(message: Message) -> Record:
    is_dated = message.timestamp_type == _LOG_APPEND_TIME
    return Record(
        message.key, message.value, message.partition, message.offset, message.timestamp, message.topic, is_dated
    )


class _Worker:
    def __init__(self, role: Role, health: _Health) -> None:
        self._role, self._health = role, health
        kafka, loop = role.settings.kafka, asyncio.get_running_loop()

        def on_reset(*facts: Any) -> None:
            loop.call_soon_threadsafe(self._note_reset, *facts)

        group = role.topics.group(role.name, role.vendor)
        self._app = create_app(kafka, group, _RECORDS_AHEAD, Line(kafka, role.pattern, on_reset))
        self._watch = TopicWatch(
            kafka, role.topic, kafka.text_retention_days if role.holds_texts else kafka.retention_days
        )
        self._long: asyncio.Queue[Message] = asyncio.Queue()
        self._working_since: dict[str, float] = {}  # each queue's oldest record in hand, by its timestamp
        self._offsets, self._broker = Offsets(self._app), FaustBroker(self._app)
        self._waiting: deque[Message] = deque()
        self._waiting_bytes = 0
        self._has_work, self._has_room = asyncio.Event(), asyncio.Event()
        # Raw bytes: Faust drops what it cannot decode, and lets JSON pick a class.
        topic = self._app.topic(role.topic, key_serializer="raw", value_serializer="raw", acks=False, allow_empty=True)
        self._app.agent(topic, name=role.name)(self._receive)
        LAG.labels(role.name, role.vendor).set_function(lambda: self._offsets.lag)
        BACKLOG.labels(role.name, role.vendor).set_function(self._share_of_retention)
        _ = role.losses  # starts its counters at zero

    async def run(self) -> int:
        """Until a signal, or a fault that only a restart can mend. Returns the exit status."""
        stop = asyncio.Event()
        for number in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(number, stop.set)
        tasks = [
            asyncio.create_task(work)
            for work in (
                stop.wait(),
                self._serve(),
                self._work(),
                self._work_long(),
                self._keep_time(),
                self._watch_topics(),
            )
        ]
        ended, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        for task in ended:
            if error := task.exception():
                logger.error("the %s stops", self._role.name, exc_info=error)
        for task in tasks[2:]:
            task.cancel()
        # Leaving the group hands the partitions over at once. What is unfinished is simply read again.
        await asyncio.wait([asyncio.create_task(self._leave())], timeout=_STOP_S)
        return 0 if stop.is_set() else 1

    async def _leave(self) -> None:
        with suppress(Exception):
            await self._offsets.commit()
        await self._app.stop()

    async def _serve(self) -> None:
        await self._app.start()
        while not (self._app.should_stop or self._app.crashed):
            await asyncio.sleep(_TICK_S)
        if self._app.crash_reason:
            raise self._app.crash_reason

    async def _receive(self, stream: StreamT[bytes]) -> None:
        async for event in stream.events():
            while len(self._waiting) >= _BATCH_RECORDS or self._waiting_bytes >= _BATCH_BYTES:
                self._has_room.clear()
                await self._has_room.wait()
            self._offsets.mark_received(event.message)
            self._waiting.append(event.message)
            self._waiting_bytes += len(event.message.value or b"") + len(event.message.key or b"")
            self._has_work.set()

    async def _work(self) -> None:
        while True:
            await self._has_work.wait()
            messages, self._waiting, self._waiting_bytes = self._waiting, deque(), 0
            self._has_work.clear()
            self._has_room.set()
            records = []
            for message in filter(self._offsets.is_current, messages):
                if self._role.is_long(record := _record_of(message)):
                    message.value = None
                    self._offsets.set_aside(message)
                    self._long.put_nowait(message)
                elif (record.key, record.value) != (ROLL_KEY, None):
                    records.append(record)
            if records:
                self._working_since["short"] = min(record.timestamp for record in records)
                await asyncio.to_thread(self._handle, self._role, records)
                del self._working_since["short"]
            self._offsets.mark_handled(messages)
            self._offsets.unhandled -= len(messages)

    async def _work_long(self) -> None:
        role, rereader = self._role.for_long_texts(), Rereader(self._role.settings.kafka)

        def handle(place: Record) -> None:
            if record := rereader.read(place):
                self._handle(role, [record])
            else:
                role.losses.count("expired", 1, f"{place.topic}-{place.partition}-{place.offset}, a long text")

        while True:
            message = await self._long.get()
            if self._offsets.is_current(message):
                self._working_since["long"] = message.timestamp
                await asyncio.to_thread(self._health.persist, partial(handle, _record_of(message)))
                del self._working_since["long"]
                self._offsets.release(message)

    def _handle(self, role: Role, records: list[Record]) -> None:
        persist, broker = self._health.persist, self._broker
        in_halves(
            records,
            lambda part: persist(partial(role.handle, part, broker)),
            lambda record, cause: persist(partial(role.give_up, record, cause, broker)),
        )

    def _share_of_retention(self) -> float:
        now = time.time()
        return max(0, now - min(self._working_since.copy().values(), default=now)) / self._watch.retention_s

    def _note_reset(self, partition: TP, wanted: int | None, first: int) -> None:
        place = f"{partition.topic}-{partition.partition}"
        if first > (wanted or 0):
            self._role.losses.count("expired", first - (wanted or 0), f"{place} dropped them before they were read")
        elif wanted:
            self._role.losses.note_rewind(place)
        self._offsets.start_over(partition, first)

    async def _watch_topics(self) -> None:
        consumer = self._app.consumer
        while True:
            held = consumer.assignment() if self._app.consumer_generation_id else set()
            with suppress(CredIDError, KafkaError, TimeoutError):
                for topic in await asyncio.to_thread(
                    self._watch.made_anew, {self._role.topic, *(tp.topic for tp in held)}
                ):
                    self._role.losses.note_rewind(topic)
                    for partition in (tp for tp in consumer.assignment() if tp.topic == topic):
                        self._offsets.start_over(partition, 0)
                        await consumer.seek_wait({partition: 0})
            await asyncio.sleep(_WATCH_S)

    async def _keep_time(self) -> None:
        while True:
            await asyncio.sleep(_TICK_S if self._health.is_ready() else _TICK_S / 5)
            if not self._app.consumer_generation_id or self._app.rebalancing:
                continue
            try:
                await self._offsets.commit()
                behind_s = await self._offsets.behind_s()
                self._health.broker_seen_at = time.monotonic()
                await asyncio.to_thread(self._role.tick, behind_s, self._broker)
            except (KafkaError, UnavailableError, TimeoutError) as error:
                logger.warning("waiting: %s", error if isinstance(error, UnavailableError) else type(error).__name__)
                await asyncio.sleep(_TICK_S)


def run_agent(role: Role) -> NoReturn:
    health, kafka = _Health(), role.settings.kafka
    serve_monitoring(role.settings.metrics, role.name, health.is_ready, role.vendor)
    # Faust would only log a missing topic or a refused user, for ever.
    health.persist(lambda: brokers.new_reader(kafka, role.topic, from_start=True).close())
    health.persist(role.start)
    memory.spare_start_up_objects()

    async def work() -> NoReturn:
        # Hard, since a role's thread may be in the middle of a long call.
        os._exit(await _Worker(role, health).run())

    asyncio.run(work())
