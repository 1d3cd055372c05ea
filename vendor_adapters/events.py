"""Generation events go out from a thread of their own, so that no reply waits for the broker."""

import logging
import threading
import time
from itertools import islice

from kafka import KafkaProducer

from credid.pipeline.errors import CredIDError, UnavailableError
from credid.pipeline.runtime import brokers
from credid.pipeline.wire.messages import EventBatch, GenerationEvent
from credid.pipeline.wire.topics import Topics
from credid.vendor_adapters.identity import Account

logger = logging.getLogger(__name__)

_EVENTS_PER_RECORD = 1024
_RETRY_S = 1.0


class EventSender:
    def __init__(self, account: Account) -> None:
        self._account, self._kafka = account, account.settings.kafka
        brokers.bootstrap_servers(self._kafka)
        self._unsent: list[GenerationEvent] = []
        self._changed = threading.Condition()
        self._closed = False
        self._trouble = "the broker did not answer"
        self._producer: KafkaProducer | None = None
        threading.Thread(target=self._run, name="generation events", daemon=True).start()

    def add(self, event: GenerationEvent) -> None:
        with self._changed:
            self._unsent.append(event)
            self._changed.notify_all()

    def flush(self, timeout_s: float) -> None:
        with self._changed:
            if not self._changed.wait_for(lambda: not self._unsent, timeout_s):
                raise UnavailableError(
                    f"{len(self._unsent)} generation events were not delivered ({self._trouble}). "
                    "Their replies can be attributed, but not shown to be verbatim."
                )

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify_all()
        if self._producer is not None:
            self._producer.close(timeout=1)

    def _run(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._unsent or self._closed)
                if self._closed:
                    return
                events = list(islice(self._unsent, _EVENTS_PER_RECORD))
            try:
                self._deliver(events)
            except (CredIDError, OSError) as error:
                self._trouble = str(error)
                logger.warning("generation events are waiting: %s", error)
                time.sleep(_RETRY_S)
                continue
            with self._changed:
                del self._unsent[: len(events)]
                self._changed.notify_all()

    def _deliver(self, events: list[GenerationEvent]) -> None:
        value = EventBatch(vendor=self._account.name, events=events).signed_bytes(self._account.key)
        self._producer = self._producer or brokers.new_producer(self._kafka)
        with brokers.explained(self._kafka):
            self._producer.send(Topics(self._kafka.prefix).generations, value=value).get()
