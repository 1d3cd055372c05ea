"""How far a worker has come. Faust acknowledges a record whose agent failed, so offsets are committed here instead."""

import time
from collections import defaultdict, deque
from collections.abc import Iterable, Mapping
from typing import Any

import faust
from faust.types import TP, Message

_SIGHTINGS_KEPT = 3600


class Offsets:
    def __init__(self, app: faust.App) -> None:
        self._app = app
        self.unhandled = 0
        self.lag = 0
        self._start_generation()

    def _start_generation(self) -> None:
        self._generation: int = self._app.consumer_generation_id
        self._first_seen: dict[TP, int] = {}
        self._handled: dict[TP, int] = {}
        self._committed: dict[TP, int] = {}
        self._set_aside: dict[TP, set[int]] = defaultdict(set)
        self._sightings: deque[tuple[float, Mapping[TP, int]]] = deque(maxlen=_SIGHTINGS_KEPT)
        # A partition just taken over may hold records of any age.
        self._caught_up_to = 0.0

    def is_current(self, message: Message) -> bool:
        """False for a record from before a rebalance: whoever has its partition now reads it again."""
        return message.generation_id == self._app.consumer_generation_id

    def mark_handled(self, messages: Iterable[Message]) -> None:
        """Call only once the broker and the TTP have all that follows from them, or a crash would lose a text."""
        self._follow_rebalance()
        for message in filter(self.is_current, messages):
            self._handled[message.tp] = message.offset + 1

    def set_aside(self, message: Message) -> None:
        """Those behind it may be handled first, but none of them is committed until `release`."""
        self._follow_rebalance()
        self._set_aside[message.tp].add(message.offset)

    def release(self, message: Message) -> None:
        if self.is_current(message):
            self._set_aside[message.tp].discard(message.offset)

    def start_over(self, partition: TP, first: int) -> None:
        """What was handled, or committed, says nothing of the log as it is now."""
        self._follow_rebalance()
        self._handled[partition] = first
        self._committed.pop(partition, None)

    async def commit(self) -> None:
        self._follow_rebalance()
        offsets = {tp: min([at, *self._set_aside[tp]]) for tp, at in self._handled.items()}
        consumer: Any = self._app.consumer
        if offsets != self._committed and not self._app.rebalancing and await consumer._commit(offsets):
            self._committed = offsets

    async def behind_s(self) -> float:
        """Ask the broker where the partitions end. Every record older than the answer has been handled."""
        consumer, asked_at = self._app.consumer, time.time()
        partitions = consumer.assignment()
        ends: Mapping[TP, int] = await consumer.highwaters(*partitions) if partitions else {}
        self._follow_rebalance()
        self._sightings.append((asked_at, ends))
        # The position also passes transaction markers, and what was handled before this worker had the partition.
        reached = {tp: await consumer.position(tp) or 0 for tp in partitions if tp in consumer.assignment()}
        if self.unhandled:
            reached = {tp: self._handled.get(tp, self._first_seen.get(tp, at)) for tp, at in reached.items()}
        self.lag = sum(max(0, end - reached.get(tp, end)) for tp, end in ends.items())
        self.lag += sum(map(len, self._set_aside.values()))
        while self._sightings and all(reached.get(tp, -1) >= end for tp, end in self._sightings[0][1].items()):
            self._caught_up_to = self._sightings.popleft()[0]
        return max(0.0, time.time() - self._caught_up_to)

    def mark_received(self, message: Message) -> None:
        self._follow_rebalance()
        self.unhandled += 1
        if self.is_current(message):
            self._first_seen.setdefault(message.tp, message.offset)

    def _follow_rebalance(self) -> None:
        if self._generation != self._app.consumer_generation_id:
            self._start_generation()
