"""Runs one role as a Faust agent. A record's offset is committed only after the role has finished with it."""

import asyncio
import logging
import os
import signal
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NoReturn

from aiokafka.errors import KafkaError
from faust.types import Message, StreamT
from prometheus_client import Gauge

from credid.agents.faust_app import FaustBroker, create_app
from credid.agents.offsets import Offsets
from credid.agents.role import Record, Role
from credid.pipeline.errors import UnavailableError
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


class _Health:
    def __init__(self) -> None:
        self.broker_seen_at = -_READY_FOR_S
        self.is_stuck = False

    def is_ready(self) -> bool:
        return time.monotonic() - self.broker_seen_at < _READY_FOR_S and not self.is_stuck

    def persist(self, work: Callable[[], None]) -> None:
        """Try until it works. Going on without it would lose a text."""
        while True:
            try:
                work()
            except UnavailableError as error:
                if not self.is_stuck:
                    logger.warning("waiting: %s", error)
                self.is_stuck = True
                time.sleep(_RETRY_S)
            else:
                self.is_stuck = False
                return


class _Worker:
    def __init__(self, role: Role, health: _Health) -> None:
        self._role, self._health = role, health
        self._app = create_app(role.settings.kafka, role.topics.group(role.name, role.vendor), _RECORDS_AHEAD)
        self._offsets, self._broker = Offsets(self._app), FaustBroker(self._app)
        self._waiting: deque[Message] = deque()
        self._waiting_bytes = 0
        self._has_work, self._has_room = asyncio.Event(), asyncio.Event()
        # Raw bytes: Faust drops what it cannot decode, and lets JSON pick a class.
        topic = self._app.topic(role.topic, key_serializer="raw", value_serializer="raw", acks=False, allow_empty=True)
        self._app.agent(topic, name=role.name)(self._receive)
        consumer: Any = self._app.consumer
        # The full queue holds the fetcher back by itself. Pausing partitions as well costs a second each time.
        consumer.on_buffer_full = lambda _: None
        LAG.labels(role.name, role.vendor).set_function(lambda: self._offsets.lag)

    async def run(self) -> int:
        """Until a signal, or a fault that only a restart can mend. Returns the exit status."""
        stop = asyncio.Event()
        for number in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(number, stop.set)
        tasks = [asyncio.create_task(work) for work in (stop.wait(), self._serve(), self._work(), self._keep_time())]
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
            current = filter(self._offsets.is_current, messages)
            if records := [Record(one.key, one.value, one.partition, one.offset, one.timestamp) for one in current]:
                await asyncio.to_thread(self._handle, records)
            self._offsets.mark_handled(messages)
            self._offsets.unhandled -= len(messages)

    def _handle(self, records: list[Record]) -> None:
        self._health.persist(lambda: self._role.handle(records, self._broker))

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
