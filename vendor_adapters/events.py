"""Generation events go out from a thread of their own, so that no reply waits for the broker."""

import logging
import sqlite3
import threading
import time
from contextlib import suppress

from kafka import KafkaProducer

from credid.pipeline.errors import CredIDError, TooLargeError, UnavailableError
from credid.pipeline.runtime import brokers
from credid.pipeline.wire.messages import EventBatch, GenerationEvent
from credid.pipeline.wire.topics import Topics
from credid.vendor_adapters.identity import Account
from credid.vendor_adapters.spool import ORPHANED_AFTER_S, Spool

logger = logging.getLogger(__name__)

_EVENTS_PER_RECORD = 1024
_RETRY_S = 1.0


class EventSender:
    def __init__(self, account: Account, *, connect_now: bool = False) -> None:
        """`connect_now` gives the first event a start on any audit of its reply, which an attested claim needs."""
        self._account, self._kafka = account, account.settings.kafka
        brokers.bootstrap_servers(self._kafka)
        folder = account.settings.vendor.spool_folder or account.home.path / "spool"
        self._spool = Spool(folder / f"{account.name}.db")
        self._changed = threading.Condition()
        self._closed, self._has_news = False, True
        self._trouble = "the broker did not answer"
        self._producer: KafkaProducer | None = None
        threading.Thread(target=self._run, args=[connect_now], name="generation events", daemon=True).start()

    def add(self, event: GenerationEvent) -> None:
        self._spool.add(event)
        with self._changed:
            self._has_news = True
            self._changed.notify_all()

    def flush(self, timeout_s: float) -> None:
        with self._changed:
            if not self._changed.wait_for(lambda: not self._spool.own_count(), timeout_s):
                kept = f"They wait in {self._spool.file}, for the vendor's extractor or its next process to send."
                lost = "Their replies cannot be shown to be verbatim."
                raise UnavailableError(
                    f"{self._spool.own_count()} generation events were not delivered ({self._trouble}). "
                    f"{kept if self._spool.file else lost}"
                )

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify_all()

    def _run(self, connect_now: bool) -> None:
        with suppress(CredIDError, OSError):
            if connect_now:
                self._producer = brokers.new_producer(self._kafka)
        most = _EVENTS_PER_RECORD
        while self._await_turn():
            try:
                while not self._closed and (events := self._spool.oldest(most)):
                    self._deliver(list(events.values()))
                    self._spool.remove(list(events))
                    with self._changed:
                        self._changed.notify_all()
            except (CredIDError, OSError, sqlite3.Error) as error:
                most = max(1, most // 2) if isinstance(error, TooLargeError) else most
                self._trouble, self._has_news = str(error), True
                logger.warning("generation events are waiting: %s", error)
                time.sleep(_RETRY_S)
        if self._producer is not None:
            self._producer.close(timeout=1)

    def _await_turn(self) -> bool:
        with self._changed:
            self._changed.wait_for(lambda: self._has_news or self._closed, ORPHANED_AFTER_S / 2)
            self._has_news = False
            self._changed.notify_all()  # another process may have sent ours
            return not self._closed

    def _deliver(self, events: list[GenerationEvent]) -> None:
        value = EventBatch(vendor=self._account.name, events=events).signed_bytes(self._account.key)
        self._producer = self._producer or brokers.new_producer(self._kafka)
        with brokers.explained(self._kafka):
            self._producer.send(Topics(self._kafka.prefix).generations, value=value).get()
