"""kafka-python connections, made one way for every client."""

import ssl
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from kafka import KafkaConsumer, KafkaProducer, TopicPartition
from kafka.errors import AuthorizationError, KafkaError, SaslAuthenticationFailedError

from credid.pipeline.errors import SettingsError, UnavailableError
from credid.pipeline.runtime.settings import KafkaSettings
from credid.pipeline.runtime.tls import client_context
from credid.pipeline.wire.limits import MAX_RECORD_BYTES

_CONNECT_TIMEOUT_MS = 15_000


def bootstrap_servers(kafka: KafkaSettings) -> list[str]:
    if not kafka.bootstrap:
        raise SettingsError("no broker is known: run `credid up` with this home, or set kafka.bootstrap")
    return [server.strip() for server in kafka.bootstrap.split(",")]


def tls_context(kafka: KafkaSettings) -> ssl.SSLContext | None:
    return client_context(kafka.ca) if kafka.tls or kafka.ca or kafka.username else None


def connection_options(kafka: KafkaSettings) -> dict[str, Any]:
    options: dict[str, Any] = {
        "bootstrap_servers": bootstrap_servers(kafka),
        "bootstrap_timeout_ms": _CONNECT_TIMEOUT_MS,
        "reconnect_backoff_max_ms": 1000,
    }
    if context := tls_context(kafka):
        options |= {"security_protocol": "SSL", "ssl_context": context}
    if kafka.username:
        options |= {
            "security_protocol": "SASL_SSL",
            "sasl_mechanism": kafka.mechanism,
            "sasl_plain_username": kafka.username,
            "sasl_plain_password": kafka.password.get_secret_value(),
        }
    return options


@contextmanager
def explained(kafka: KafkaSettings) -> Iterator[None]:
    """Turn kafka-python's errors into ours."""
    try:
        yield
    except (AuthorizationError, SaslAuthenticationFailedError) as error:
        raise SettingsError(f"Kafka at {kafka.bootstrap} refused the user '{kafka.username}': {error}") from error
    except KafkaError as error:
        raise UnavailableError(
            f"Kafka at {kafka.bootstrap} did not answer ({error}). Is it running, and are the credentials right?"
        ) from error


def new_producer(kafka: KafkaSettings) -> KafkaProducer:
    with explained(kafka):
        return KafkaProducer(
            **connection_options(kafka),
            max_request_size=MAX_RECORD_BYTES,
            batch_size=256 * 1024,
            allow_auto_create_topics=False,
        )


def new_reader(kafka: KafkaSettings, topic: str, *, from_start: bool) -> KafkaConsumer:
    """A consumer of every partition, in no group. Its place is fixed on return, so nothing later is missed."""
    with explained(kafka):
        consumer = KafkaConsumer(**connection_options(kafka), allow_auto_create_topics=False, enable_auto_commit=False)
        try:
            partitions = [TopicPartition(topic, number) for number in consumer.partitions_for_topic(topic) or ()]
            if not partitions:
                raise SettingsError(f"the topic {topic} is missing or closed to this user: see `credid kafka setup`")
            consumer.assign(partitions)
            offsets = consumer.beginning_offsets(partitions) if from_start else consumer.end_offsets(partitions)
            for partition, offset in offsets.items():
                consumer.seek(partition, offset)
        except BaseException:
            consumer.close()
            raise
        return consumer
