"""Topics, users and ACLs, on any cluster. Every step can be repeated."""

import logging
import secrets
from collections import defaultdict
from collections.abc import Iterable
from contextlib import ExitStack
from typing import Any, Self

from kafka import admin
from kafka.errors import TopicAlreadyExistsError

from credid.ops.kafka.access import Grant, KafkaRole, grants, user_name
from credid.ops.kafka.layout import wanted_topics
from credid.pipeline.errors import SettingsError
from credid.pipeline.runtime import brokers
from credid.pipeline.runtime.settings import KafkaSettings
from credid.pipeline.wire.topics import Topics

logger = logging.getLogger(__name__)


def _pattern(grant: Grant) -> tuple[Any, str, Any]:
    kinds = admin.ACLResourcePatternType
    return admin.ResourceType[grant.resource], grant.name, kinds.PREFIXED if grant.is_prefix else kinds.LITERAL


_ANYTHING = (admin.ResourceType.ANY, None, admin.ACLResourcePatternType.ANY)


def _filter(user: str | None, pattern: tuple[Any, str | None, Any] = _ANYTHING, operation: str = "ANY") -> Any:
    resources = admin.ResourcePatternFilter(*pattern)
    return admin.ACLFilter(
        user and f"User:{user}", None, admin.ACLOperation[operation], admin.ACLPermissionType.ALLOW, resources
    )


class Cluster:
    def __init__(self, kafka: KafkaSettings) -> None:
        self._kafka, self._topics = kafka, Topics(kafka.prefix)
        self.makes_users = bool(kafka.username) and kafka.mechanism.startswith("SCRAM")
        """Kafka's own API makes only SCRAM users. All others come from elsewhere."""

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            stack.enter_context(brokers.explained(self._kafka))
            self._admin = brokers.new_admin(self._kafka)
            stack.callback(self._admin.close)
            self._exit = stack.pop_all().__exit__
        return self

    def __exit__(self, *details: object) -> None:
        self._exit(*details)  # type: ignore[arg-type]

    def create_topics(
        self, vendors: Iterable[str] = (), *, submitters: Iterable[str] = (), update: bool = False
    ) -> list[str]:
        """Returns the topics' names. With `update`, all that exist get the settings' retention and partitions too."""
        kafka, existing, names = self._kafka, self.partitions(), (list(vendors), list(submitters))
        wanted = wanted_topics(kafka, existing, *names)
        shape = {"num_partitions": kafka.partitions, "replication_factor": kafka.replicas}
        if missing := {name: {**shape, "configs": wanted[name]} for name in wanted.keys() - existing.keys()}:
            try:
                self._admin.create_topics(missing, wait_for_metadata=True)
            except TopicAlreadyExistsError:
                return self.create_topics(names[0], submitters=names[1], update=update)
        if update and (known := wanted.keys() & existing.keys()):
            resources = [admin.ConfigResource("TOPIC", name, wanted[name]) for name in known]
            results = self._admin.alter_configs(resources)["topic"]
            if failed := {name: result for name, result in results.items() if result != "OK"}:
                raise SettingsError(f"the topics' settings could not be changed: {failed}")
            if narrow := [name for name in known if len(existing[name]) < kafka.partitions]:
                self._admin.create_partitions(dict.fromkeys(narrow, kafka.partitions))
            if "partitions" in kafka.model_fields_set and any(len(existing[name]) > kafka.partitions for name in known):
                logger.warning("some topics keep more partitions than kafka.partitions: Kafka cannot take any away")
        return list(wanted)

    def partitions(self) -> dict[str, list[dict[str, Any]]]:
        """Of this installation's topics that the user may see."""
        names = [name for name in self._admin.list_topics() if name.startswith(f"{self._kafka.prefix}.")]
        return {topic["name"]: topic["partitions"] for topic in self._admin.describe_topics(names)} if names else {}

    def configs(self, topics: Iterable[str]) -> dict[str, dict[str, str]]:
        """Empty for a topic whose configuration the user may not read."""
        resources = [admin.ConfigResource("TOPIC", name) for name in topics]
        described = self._admin.describe_configs(resources, config_filter="all").get("topic", {}) if resources else {}
        return {topic: {name: one["value"] for name, one in config.items()} for topic, config in described.items()}

    def acls(self) -> dict[str, list[Grant]]:
        """What is allowed, by user. Operations that no role needs are among them."""
        allowed: dict[str, list[Grant]] = defaultdict(list)
        found, _ = self._admin.describe_acls(_filter(None))
        for acl in found:
            resource = acl.resource_pattern
            is_prefix = resource.pattern_type == admin.ACLResourcePatternType.PREFIXED
            grant = Grant(acl.operation.name, resource.resource_name, resource.resource_type.name, is_prefix)
            allowed[acl.principal.removeprefix("User:")].append(grant)
        return allowed

    def add_user(self, role: KafkaRole, name: str | None = None) -> tuple[str, str]:
        """Give the user its ACLs and a new password. Returns its name and that password."""
        if not self._kafka.mechanism.startswith("SCRAM"):
            raise SettingsError("only SCRAM users can be made from here: name one that exists, with --kafka-user")
        user, password = user_name(self._topics, role, name), secrets.token_urlsafe(24)
        self.allow(role, name)
        upsertion = admin.UserScramCredentialUpsertion(user, self._mechanism, password)
        if error := self._admin.alter_user_scram_credentials([upsertion])[user]:
            raise SettingsError(f"the Kafka user {user} could not be made: {error}")
        return user, password

    def allow(self, role: KafkaRole, name: str | None = None, *, user: str | None = None) -> None:
        """`user` is one that exists under a name of its own."""
        principal = f"User:{user or user_name(self._topics, role, name)}"
        acls = [
            admin.ACL(
                principal,
                "*",
                admin.ACLOperation[grant.operation],
                admin.ACLPermissionType.ALLOW,
                admin.ResourcePattern(*_pattern(grant)),
            )
            for grant in grants(self._topics, role, name, erases=self._kafka.erase_decided_texts)
        ]
        if failed := self._admin.create_acls(acls)["failed"]:
            raise SettingsError(
                f"Kafka refused the ACLs ({failed[0].__name__}). Is its authorizer on, and may this user alter them?"
            )

    def remove_user(self, role: KafkaRole, name: str | None = None, *, user: str | None = None) -> None:
        """The ACLs go too, since a connection that is open outlives its password."""
        own, rights = user_name(self._topics, role, name), grants(self._topics, role, name, erases=True)
        filters, others = [] if user else [_filter(own)], [user] if user else []
        if role in ("vendor", "named"):
            # A user from elsewhere is known by the group that is this one's alone.
            (group,) = (grant for grant in rights if grant.resource == "GROUP")
            others += [holder for holder, held in self.acls().items() if group in held]
        filters += [_filter(other, _pattern(grant), grant.operation) for other in others for grant in rights]
        for _, _, error in self._admin.delete_acls(filters):
            if error is not None and error.errno:
                raise SettingsError(f"Kafka did not remove the ACLs of {own} ({error.__name__})")
        if self.makes_users and not user:
            self._admin.alter_user_scram_credentials([admin.UserScramCredentialDeletion(own, self._mechanism)])

    @property
    def _mechanism(self) -> Any:
        return admin.ScramMechanism[self._kafka.mechanism.replace("-", "_")]
