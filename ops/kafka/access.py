"""What each Kafka user may do. All else is denied."""

from dataclasses import dataclass
from typing import Literal

from credid.pipeline.wire.topics import Topics

KafkaRole = Literal["dispatcher", "checker", "voter", "recorder", "submitter", "vendor", "console", "named"]
AGENTS: tuple[KafkaRole, ...] = ("dispatcher", "checker", "voter", "recorder")


@dataclass(frozen=True)
class Grant:
    operation: Literal["READ", "WRITE", "DELETE"]
    name: str
    resource: Literal["TOPIC", "GROUP"] = "TOPIC"
    is_prefix: bool = False

    def __str__(self) -> str:
        return f"{self.operation} on {self.resource.lower()} {self.name}{'*' if self.is_prefix else ''}"


def user_name(topics: Topics, role: KafkaRole, name: str | None) -> str:
    return topics.group(role, name)


def _with_named(operation: Literal["READ", "WRITE", "DELETE"], shared: str) -> list[Grant]:
    return [Grant(operation, shared), Grant(operation, f"{shared}.", is_prefix=True)]


def grants(topics: Topics, role: KafkaRole, name: str | None, *, erases: bool = False) -> list[Grant]:
    """`erases` is `kafka.erase_decided_texts`."""
    group, publishing = Grant("READ", topics.group(role), "GROUP"), _with_named("WRITE", topics.verdicts)
    match role:
        case "dispatcher":
            jobs = [Grant("WRITE", topics.extract(""), is_prefix=True), Grant("WRITE", topics.checks)]
            erasing = [
                *_with_named("DELETE", topics.audit),
                *_with_named("WRITE", topics.audit),  # the empty record that closes a segment
                *(Grant("DELETE", one.name, is_prefix=one.is_prefix) for one in jobs),
            ]
            return [*_with_named("READ", topics.audit), group, *jobs, *publishing, *(erasing if erases else ())]
        case "checker":
            return [Grant("READ", topics.checks), group, *publishing]
        case "voter":
            return [Grant("READ", topics.reports), group, *publishing]
        case "recorder":
            return [Grant("READ", topics.generations), group]
        case "vendor":
            group = Grant("READ", topics.group("extractor", name), "GROUP")
            outputs = [Grant("WRITE", topics.reports), Grant("WRITE", topics.generations)]
            return [Grant("READ", topics.extract(str(name))), group, *outputs]
        case "console":
            return [*_with_named("WRITE", topics.audit), *_with_named("READ", topics.verdicts)]
        case "submitter" | "named":
            own = topics.of(name if role == "named" else None)
            # For submitters' own consumers, which may want a group.
            groups = Grant("READ", f"{user_name(topics, role, name)}.", "GROUP", is_prefix=True)
            return [Grant("WRITE", own.audit), Grant("READ", own.verdicts), groups]
