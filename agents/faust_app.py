"""A Faust application for one role, with the settings that keep Faust from losing or exposing anything."""

import asyncio
import logging
from collections.abc import Coroutine, Sequence
from typing import Any, TypeVar

import faust
from aiokafka.errors import KafkaError, TopicAuthorizationFailedError
from faust.exceptions import ProducerSendError

from credid.agents.role import Outbound
from credid.pipeline.errors import SettingsError, UnavailableError
from credid.pipeline.runtime import brokers
from credid.pipeline.runtime.settings import KafkaSettings
from credid.pipeline.wire.limits import MAX_RECORD_BYTES

Result = TypeVar("Result")

_DAY_S = 86_400


class _StatelessApp(faust.App):
    logger = logging.getLogger("faust.app")

    def _create_directories(self) -> None:
        """Faust would make folders for tables in the working directory, which may be read-only."""


def _credentials(kafka: KafkaSettings) -> Any:
    context = brokers.tls_context(kafka)
    if kafka.username:
        # Without the context itself, Faust would send the password exchange in the clear.
        password = kafka.password.get_secret_value()
        return faust.SASLCredentials(
            username=kafka.username, password=password, mechanism=kafka.mechanism, ssl_context=context
        )
    return faust.SSLCredentials(context) if context else None


def create_app(kafka: KafkaSettings, group: str, records_ahead: int) -> faust.App:
    return _StatelessApp(
        group,
        broker=[f"kafka://{server}" for server in brokers.bootstrap_servers(kafka)],
        broker_credentials=_credentials(kafka),
        web_enabled=False,
        # No topics of Faust's own: the agents hold no state, and their users may not create any.
        topic_allow_declare=False,
        topic_disable_leader=True,
        table_standby_replicas=0,
        stream_recovery_delay=0,
        stream_wait_empty=False,
        stream_buffer_maxsize=records_ahead,
        broker_max_poll_records=records_ahead,
        # A slow batch is no death. Heartbeats, from another thread, tell that.
        broker_max_poll_interval=7 * _DAY_S,
        stream_processing_timeout=7 * _DAY_S,
        broker_session_timeout=kafka.session_timeout_s,
        broker_heartbeat_interval=1,
        broker_rebalance_timeout=2 * kafka.session_timeout_s,
        broker_request_timeout=3 * kafka.session_timeout_s,
        producer_request_timeout=15,
        producer_acks=-1,
        producer_max_request_size=MAX_RECORD_BYTES,
        producer_max_batch_size=512 * 1024,
        consumer_auto_offset_reset="earliest",
    )


class FaustBroker:
    """The application's producer, for a role's thread."""

    def __init__(self, app: faust.App) -> None:
        self._app, self._loop = app, asyncio.get_running_loop()
        self._known_topics: set[str] = set()

    def send(self, records: Sequence[Outbound]) -> None:
        self._wait(self._send(records))

    def has_topic(self, topic: str) -> bool:
        if topic not in self._known_topics:
            producer: Any = self._app.producer
            self._known_topics = self._wait(producer._ensure_producer().client.fetch_all_metadata()).topics()
        return topic in self._known_topics

    async def _send(self, records: Sequence[Outbound]) -> None:
        send = self._app.producer.send
        # `send` only queues. A record is safe once its future has resolved.
        await asyncio.gather(*[await send(one.topic, one.key, one.value, None, None, None) for one in records])

    def _wait(self, work: Coroutine[Any, Any, Result]) -> Result:
        try:
            return asyncio.run_coroutine_threadsafe(work, self._loop).result()
        except (KafkaError, ProducerSendError, TimeoutError) as error:
            self._known_topics = set()
            cause = error.__cause__ or error
            if isinstance(cause, TopicAuthorizationFailedError):
                raise SettingsError("this Kafka user may not write what its role must") from error
            raise UnavailableError(f"Kafka did not answer ({type(cause).__name__})") from error
