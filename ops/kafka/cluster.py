"""Topics, users and ACLs, on any cluster. Every step can be repeated."""

import secrets
from collections.abc import Iterable
from contextlib import ExitStack
from typing import Self

from kafka import admin
from kafka.errors import TopicAlreadyExistsError

from credid.ops.kafka.access import KafkaRole, grants, user_name
from credid.pipeline.errors import SettingsError
from credid.pipeline.runtime import brokers
from credid.pipeline.runtime.settings import KafkaSettings
from credid.pipeline.wire.limits import MAX_RECORD_BYTES
from credid.pipeline.wire.topics import Topics

_DAY_MS = 86_400_000
_BATCH_OVERHEAD_BYTES = 64 * 1024


class Cluster:
    def __init__(self, kafka: KafkaSettings) -> None:
        self._kafka, self._topics = kafka, Topics(kafka.prefix)
        self._mechanism = admin.ScramMechanism[kafka.mechanism.replace("-", "_")]

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            stack.enter_context(brokers.explained(self._kafka))
            self._admin = admin.KafkaAdminClient(**brokers.connection_options(self._kafka))
            stack.callback(self._admin.close)
            self._exit = stack.pop_all().__exit__
        return self

    def __exit__(self, *details: object) -> None:
        self._exit(*details)  # type: ignore[arg-type]

    def create_topics(self, vendors: Iterable[str] = (), *, update: bool = False) -> list[str]:
        """Returns the topics' names. With `update`, those that exist get the settings' retention too."""
        topics, kafka = self._topics, self._kafka
        wanted = {name: self._config(kafka.retention_days) for name in (topics.verdicts, topics.reports)}
        wanted[topics.generations] = self._config(kafka.retention_days)
        wanted |= {topics.extract(vendor): self._config(kafka.text_retention_days) for vendor in vendors}
        wanted |= {name: self._config(kafka.text_retention_days) for name in (topics.audit, topics.checks)}
        for shared in (topics.audit, topics.reports, topics.generations):
            # The size limit then holds after decompression, so no batch can swell inside an agent.
            wanted[shared]["compression.type"] = "uncompressed"
        existing = set(self._admin.list_topics())
        shape = {"num_partitions": kafka.partitions, "replication_factor": kafka.replicas}
        if missing := {name: {**shape, "configs": wanted[name]} for name in wanted.keys() - existing}:
            try:
                self._admin.create_topics(missing, wait_for_metadata=True)
            except TopicAlreadyExistsError:
                return self.create_topics(vendors, update=update)
        if update and (known := wanted.keys() & existing):
            resources = [admin.ConfigResource("TOPIC", name, wanted[name]) for name in known]
            results = self._admin.alter_configs(resources)["topic"]
            if failed := {name: result for name, result in results.items() if result != "OK"}:
                raise SettingsError(f"the topics' settings could not be changed: {failed}")
        return sorted(wanted)

    def add_user(self, role: KafkaRole, name: str | None = None) -> tuple[str, str]:
        """Give the user its ACLs and a new password. Returns its name and that password."""
        user, password = user_name(self._topics, role, name), secrets.token_urlsafe(24)
        self.allow(role, name)
        upsertion = admin.UserScramCredentialUpsertion(user, self._mechanism, password)
        if error := self._admin.alter_user_scram_credentials([upsertion])[user]:
            raise SettingsError(f"the Kafka user {user} could not be made: {error}")
        return user, password

    def allow(self, role: KafkaRole, name: str | None = None) -> None:
        kinds = admin.ACLResourcePatternType
        acls = [
            admin.ACL(
                f"User:{user_name(self._topics, role, name)}",
                "*",
                admin.ACLOperation[grant.operation],
                admin.ACLPermissionType.ALLOW,
                admin.ResourcePattern(
                    admin.ResourceType[grant.resource], grant.name, kinds.PREFIXED if grant.is_prefix else kinds.LITERAL
                ),
            )
            for grant in grants(self._topics, role, name)
        ]
        if failed := self._admin.create_acls(acls)["failed"]:
            raise SettingsError(f"Kafka refused the ACLs ({failed[0].__name__}). Is its authorizer on?")

    def remove_user(self, role: KafkaRole, name: str | None = None) -> None:
        """The ACLs go too, since a connection that is open outlives its password."""
        user = user_name(self._topics, role, name)
        anything = admin.ResourcePatternFilter(admin.ResourceType.ANY, None, admin.ACLResourcePatternType.ANY)
        theirs = admin.ACLFilter(f"User:{user}", None, admin.ACLOperation.ANY, admin.ACLPermissionType.ANY, anything)
        for _, _, error in self._admin.delete_acls([theirs]):
            if error is not None and error.errno:
                raise SettingsError(f"Kafka did not remove the ACLs of {user} ({error.__name__})")
        self._admin.alter_user_scram_credentials([admin.UserScramCredentialDeletion(user, self._mechanism)])

    @staticmethod
    def _config(retention_days: float) -> dict[str, str]:
        retention_ms = int(retention_days * _DAY_MS)
        return {
            "retention.ms": str(retention_ms),
            # Only a closed segment is ever deleted.
            "segment.ms": str(max(1, min(retention_ms, _DAY_MS))),
            "max.message.bytes": str(MAX_RECORD_BYTES + _BATCH_OVERHEAD_BYTES),
            # A sender's wrong clock must not get a record deleted early.
            "message.timestamp.type": "LogAppendTime",
        }
