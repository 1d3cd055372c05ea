"""kafka-python connections, made one way for every client."""

import re
import ssl
import time
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer, TopicPartition
from kafka.errors import (
    AuthorizationError,
    KafkaError,
    MessageSizeTooLargeError,
    RecordListTooLargeError,
    SaslAuthenticationFailedError,
)

from credid.pipeline.errors import SettingsError, TooLargeError, UnavailableError
from credid.pipeline.runtime.oauth import TokenSource
from credid.pipeline.runtime.settings import KafkaSettings
from credid.pipeline.runtime.tls import client_context
from credid.pipeline.wire.limits import MAX_RECORD_BYTES

METADATA_AGE_S = 10  # how soon a reader learns of a new partition or topic
# Setting these could lose a text or a verdict, or send a secret in the clear.
_OURS_ALONE = re.compile(
    r"acks|auto_offset_reset|enable_auto_commit|group_id|isolation_level|security_protocol|transactional_id"
    r"|ssl_context|.*serializer"
)
_CONNECT_TIMEOUT_MS = 15_000


def bootstrap_servers(kafka: KafkaSettings) -> list[str]:
    if not kafka.bootstrap:
        raise SettingsError("no broker is known: run `credid up` with this home, or set kafka.bootstrap")
    return [server.strip() for server in kafka.bootstrap.split(",")]


def tls_context(kafka: KafkaSettings) -> ssl.SSLContext | None:
    if not (kafka.tls or kafka.ca or kafka.has_credentials):
        return None
    context = client_context(kafka.ca)
    if kafka.cert:
        try:
            context.load_cert_chain(kafka.cert, kafka.key, password="")
        except OSError as error:
            raise SettingsError(f"kafka.cert and kafka.key cannot be loaded as unencrypted PEM: {error}") from None
    return context


def security_options(kafka: KafkaSettings) -> dict[str, Any]:
    """Under names that kafka-python and aiokafka share."""
    context = tls_context(kafka)
    if not kafka.speaks_sasl:
        return {"security_protocol": "SSL", "ssl_context": context} if context else {}
    options = {"security_protocol": "SASL_SSL", "ssl_context": context, "sasl_mechanism": kafka.mechanism}
    if kafka.mechanism != "OAUTHBEARER":
        password = kafka.password.get_secret_value()
        return options | {"sasl_plain_username": kafka.username, "sasl_plain_password": password}
    tokens = TokenSource(kafka)
    tokens.token()  # here its error reaches the user; in a connection it would only be logged
    return options | {"sasl_oauth_token_provider": tokens}


def passed_through(kafka: KafkaSettings, known: Collection[str]) -> dict[str, Any]:
    """Those of `kafka.client_options` that one client knows."""
    anyones = {*KafkaConsumer.DEFAULT_CONFIG, *KafkaProducer.DEFAULT_CONFIG, "max_batch_size"}  # the last is aiokafka's
    for name in kafka.client_options:
        if _OURS_ALONE.fullmatch(name):
            raise SettingsError(f"kafka.client_options may not set {name}, on which CredID's promises rest")
        if name not in anyones:
            raise SettingsError(f"kafka.client_options: no client knows {name}. Spell it as kafka-python does.")
    return {name: value for name, value in kafka.client_options.items() if name in known}


def connection_options(kafka: KafkaSettings) -> dict[str, Any]:
    return {
        "bootstrap_servers": bootstrap_servers(kafka),
        "bootstrap_timeout_ms": _CONNECT_TIMEOUT_MS,
        "reconnect_backoff_max_ms": 1000,
        "metadata_max_age_ms": 1000 * METADATA_AGE_S,
        **security_options(kafka),
    }


def _options(kafka: KafkaSettings, client: Any, **own: Any) -> dict[str, Any]:
    return connection_options(kafka) | own | passed_through(kafka, client.DEFAULT_CONFIG)


@contextmanager
def explained(kafka: KafkaSettings) -> Iterator[None]:
    """Turn kafka-python's errors into ours."""
    try:
        yield
    except (AuthorizationError, SaslAuthenticationFailedError) as error:
        raise SettingsError(
            f"Kafka at {kafka.bootstrap} refused the user '{kafka.username or kafka.cert}': {error}"
        ) from error
    except (MessageSizeTooLargeError, RecordListTooLargeError) as error:
        raise TooLargeError(
            "a record is larger than its topic's max.message.bytes: see `credid kafka check`"
        ) from error
    except KafkaError as error:
        raise UnavailableError(
            f"Kafka at {kafka.bootstrap} did not answer ({error}). Is it running, and are the credentials right?"
        ) from error


def new_admin(kafka: KafkaSettings) -> KafkaAdminClient:
    with explained(kafka):
        return KafkaAdminClient(**_options(kafka, KafkaAdminClient))


def new_producer(kafka: KafkaSettings) -> KafkaProducer:
    own = {"max_request_size": MAX_RECORD_BYTES, "batch_size": 256 * 1024, "allow_auto_create_topics": False}
    with explained(kafka):
        return KafkaProducer(**_options(kafka, KafkaProducer, **own))


def new_consumer(kafka: KafkaSettings) -> KafkaConsumer:
    """In no group, and with nothing assigned."""
    with explained(kafka):
        return KafkaConsumer(**_consumer_options(kafka))


def _consumer_options(kafka: KafkaSettings) -> dict[str, Any]:
    return _options(
        kafka,
        KafkaConsumer,
        allow_auto_create_topics=False,
        enable_auto_commit=False,
        isolation_level="read_committed",
        auto_offset_reset="earliest",  # a topic that was made again is read from its start
    )


class _Reader(KafkaConsumer):  # type: ignore[misc]
    """Takes on partitions that are added later, from their start."""

    def __init__(self, kafka: KafkaSettings, topic: str, kin: str | None) -> None:
        super().__init__(**_consumer_options(kafka))
        self._topic, self._kin, self._looked_at = topic, kin, time.monotonic()

    def take_new_partitions(self, *, from_start: bool) -> None:
        topics = (
            {self._topic, *(name for name in self.topics() if re.match(self._kin, name))}
            if self._kin
            else {self._topic}
        )
        offered = {TopicPartition(name, number) for name in topics for number in self.partitions_for_topic(name)}
        held = self.assignment()
        if new := list(offered - held):
            places = {partition: self.position(partition) for partition in held}
            places |= self.beginning_offsets(new) if from_start else self.end_offsets(new)
            self.assign(list(places))
            for partition, offset in places.items():
                self.seek(partition, offset)

    def poll(self, *arguments: Any, **options: Any) -> Mapping[TopicPartition, list[Any]]:
        if time.monotonic() - self._looked_at > (METADATA_AGE_S / 2 if self._kin else 1):
            self._looked_at = time.monotonic()
            with suppress(KafkaError):  # a reader outlasts an outage
                self.take_new_partitions(from_start=True)
        batches: Mapping[TopicPartition, list[Any]] = super().poll(*arguments, **options)
        return batches


def new_reader(kafka: KafkaSettings, topic: str, *, from_start: bool, kin: str | None = None) -> KafkaConsumer:
    """A consumer of every partition, in no group. Its place is fixed on return, so nothing later is missed.

    It also reads the topics that match the pattern `kin`, and that this user may see.
    """
    with explained(kafka):
        reader = _Reader(kafka, topic, kin)
        try:
            if not reader.partitions_for_topic(topic):
                raise SettingsError(f"the topic {topic} is missing or closed to this user: see `credid kafka setup`")
            reader.take_new_partitions(from_start=from_start)
        except BaseException:
            reader.close()
            raise
        return reader
