"""A Faust application for one role, with the settings that keep Faust from losing or exposing anything."""

import asyncio
import logging
import secrets
from collections.abc import Coroutine, Sequence
from typing import Any, TypeVar

import faust
from aiokafka.errors import (
    InvalidTimestampError,
    KafkaError,
    MessageSizeTooLargeError,
    RecordListTooLargeError,
    TopicAuthorizationFailedError,
)
from faust.exceptions import ProducerSendError

from credid.agents.role import Outbound
from credid.agents.transport import Line, Transport
from credid.pipeline.errors import SettingsError, TooLargeError, UnavailableError
from credid.pipeline.runtime import brokers
from credid.pipeline.runtime.settings import KafkaSettings
from credid.pipeline.wire.limits import MAX_RECORD_BYTES

Result = TypeVar("Result")

_DAY_S = 86_400
_NEVER_TAKEN = (MessageSizeTooLargeError, RecordListTooLargeError, InvalidTimestampError)


class _StatelessApp(faust.App):
    logger = logging.getLogger("faust.app")
    line: Line

    def _create_directories(self) -> None:
        """Faust would make folders for tables in the working directory, which may be read-only."""

    def _new_transport(self) -> Transport:
        return Transport(self.conf.broker_consumer, self)

    _new_producer_transport = _new_transport


def create_app(kafka: KafkaSettings, group: str, records_ahead: int, line: Line | None = None) -> faust.App:
    app = _StatelessApp(
        group,
        broker=[f"kafka://{server}" for server in brokers.bootstrap_servers(kafka)],
        web_enabled=False,
        # No topics of Faust's own: the agents hold no state, and their users may not create any.
        topic_allow_declare=False,
        topic_disable_leader=True,
        table_standby_replicas=0,
        stream_recovery_delay=0,
        stream_wait_empty=False,
        stream_buffer_maxsize=records_ahead,
        broker_max_poll_records=records_ahead,
        stream_processing_timeout=7 * _DAY_S,
        producer_request_timeout=15,
        producer_acks=-1,
        producer_max_request_size=MAX_RECORD_BYTES,
        producer_max_batch_size=512 * 1024,
    )
    app.line = line or Line(kafka, None, lambda *_: None)
    return app


class FaustBroker:
    """The application's producer, for a role's thread."""

    def __init__(self, app: faust.App) -> None:
        self._app, self._loop = app, asyncio.get_running_loop()
        self._known_topics: set[str] = set()

    def send(self, records: Sequence[Outbound]) -> None:
        try:
            self._wait(self._send(records))
        except TooLargeError:
            if len(records) == 1:
                raise
            # The broker judges a batch as a whole. What has gone already goes twice, which is harmless.
            for record in records:
                self._wait(self._send([record]))

    def has_topic(self, topic: str) -> bool:
        if topic not in self._known_topics:
            producer: Any = self._app.producer
            self._known_topics = self._wait(producer._ensure_producer().client.fetch_all_metadata()).topics()
        return topic in self._known_topics

    async def _send(self, records: Sequence[Outbound]) -> None:
        send = self._app.producer.send
        # `send` only queues. A record is safe once its future has resolved.
        # Each has a key, or a topic that was made compacted by mistake would refuse it for ever.
        queued = [
            await send(one.topic, one.key or secrets.token_hex(8).encode(), one.value, None, None, None)
            for one in records
        ]
        for outcome in await asyncio.gather(*queued, return_exceptions=True):
            if isinstance(outcome, BaseException):
                raise outcome

    def _wait(self, work: Coroutine[Any, Any, Result]) -> Result:
        try:
            return asyncio.run_coroutine_threadsafe(work, self._loop).result()
        except (KafkaError, ProducerSendError, TimeoutError) as error:
            self._known_topics = set()
            cause = error.__cause__ or error
            if isinstance(cause, TopicAuthorizationFailedError):
                raise SettingsError("this Kafka user may not write what its role must") from error
            if isinstance(cause, _NEVER_TAKEN):
                raise TooLargeError(f"Kafka will not take the record ({type(cause).__name__})") from error
            raise UnavailableError(f"Kafka did not answer ({type(cause).__name__})") from error
