"""Compares a cluster with what CredID needs of it, and changes nothing."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

from kafka.errors import KafkaError

from credid.ops.kafka.access import AGENTS, Grant, KafkaRole, grants, user_name
from credid.ops.kafka.cluster import Cluster
from credid.ops.kafka.layout import wanted_topics
from credid.pipeline.runtime.settings import KafkaSettings
from credid.pipeline.wire.topics import Topics, submitter_of


@dataclass(frozen=True)
class Finding:
    subject: str
    status: Literal["ok", "wrong", "unknown"]
    detail: str


def _meets(name: str, found: str, wanted: str) -> bool:
    if name in ("max.message.bytes", "min.insync.replicas"):
        return int(found) >= int(wanted)
    return int(found) <= int(wanted) if name == "segment.ms" else found == wanted


def _topic(
    kafka: KafkaSettings, name: str, partitions: Sequence[Any], found: Mapping[str, str], wanted: Mapping[str, str]
) -> Finding:
    faults = [
        f"{setting} is {found[setting]}, and should be {value}"
        for setting, value in wanted.items()
        if setting in found and not _meets(setting, found[setting], value)
    ]
    if len(partitions) < kafka.partitions:
        faults.append(f"it has {len(partitions)} partitions, and should have {kafka.partitions}")
    replicas = min(len(partition["replica_nodes"]) for partition in partitions)
    if replicas < (needed := max(kafka.replicas, kafka.min_insync_replicas)):
        faults.append(f"it has {replicas} replicas, and should have {needed}")
    if faults:
        return Finding(name, "wrong", "; ".join(faults))
    if not found:
        return Finding(name, "unknown", "it is there, but this user may not read its configuration")
    return Finding(name, "ok", f"{len(partitions)} partitions, {replicas} replicas")


def _covers(held: Grant, needed: Grant) -> bool:
    by_name = (
        needed.name.startswith(held.name) if held.is_prefix else (held.name == needed.name and not needed.is_prefix)
    )
    return (
        held.resource == needed.resource
        and held.operation in (needed.operation, "ALL")
        and (by_name or held.name == "*")
    )


def _access(
    kafka: KafkaSettings, acls: Mapping[str, list[Grant]], names: Sequence[str], users: Mapping[str, str]
) -> Iterator[Finding]:
    topics = Topics(kafka.prefix)
    parties: list[tuple[KafkaRole, str | None]] = [(role, None) for role in AGENTS]
    parties += [("vendor", submitter_of(name)) for name in names if name.startswith(topics.extract(""))]
    parties += [("named", submitter_of(name)) for name in names if name.startswith(f"{topics.audit}.")]
    due: dict[str, list[Grant]] = {}
    for role, name in parties:
        user = users.get(name or role) or user_name(topics, role, name)
        needed = grants(topics, role, name, erases=kafka.erase_decided_texts)
        due.setdefault(user, []).extend(needed)
        held = [*acls.get(user, ()), *acls.get("*", ())]
        if missing := [str(one) for one in needed if not any(_covers(grant, one) for grant in held)]:
            yield Finding(f"User:{user}", "wrong", f"as {name or role} it needs {', '.join(missing)}")
        else:
            yield Finding(f"User:{user}", "ok", f"it may do all that {name or role} must")
    reads = [Grant("READ", name) for name in names if topics.holds_texts(name)]
    for user, held in sorted(acls.items()):
        unwanted = (one for one in reads if not any(_covers(grant, one) for grant in due.get(user, ())))
        if leaks := [one.name for one in unwanted if any(_covers(grant, one) for grant in held)]:
            yield Finding(f"User:{user}", "wrong", f"it can read the suspect texts on {', '.join(leaks)}")


def inspect(
    kafka: KafkaSettings, vendors: Sequence[str], submitters: Sequence[str], users: Mapping[str, str]
) -> Iterator[Finding]:
    """`users` has the Kafka users that are not named as ours would be, by role, vendor or submitter."""
    with Cluster(kafka) as cluster:
        existing = cluster.partitions()
        wanted = wanted_topics(kafka, existing, vendors, submitters)
        configs = cluster.configs(wanted.keys() & existing.keys())
        for name, config in wanted.items():
            if name in existing:
                yield _topic(kafka, name, existing[name], configs.get(name, {}), config)
            else:
                settings = " ".join(f"{setting}={value}" for setting, value in config.items())
                yield Finding(
                    name, "wrong", f"it is missing or hidden. It needs {kafka.partitions} partitions, and {settings}"
                )
        try:
            acls = cluster.acls()
        except KafkaError as error:
            yield Finding(
                "ACLs",
                "unknown",
                f"the cluster has no authorizer, or hides them from this user ({type(error).__name__})",
            )
        else:
            yield from _access(kafka, acls, list(wanted), users)
