"""What each Kafka user may do. All else is denied."""

from dataclasses import dataclass
from typing import Literal

from credid.pipeline.wire.topics import Topics

KafkaRole = Literal["dispatcher", "checker", "voter", "recorder", "submitter", "vendor"]


@dataclass(frozen=True)
class Grant:
    operation: Literal["READ", "WRITE"]
    name: str
    resource: Literal["TOPIC", "GROUP"] = "TOPIC"
    is_prefix: bool = False


def user_name(topics: Topics, role: KafkaRole, name: str | None) -> str:
    return topics.group(role, name)


def grants(topics: Topics, role: KafkaRole, name: str | None) -> list[Grant]:
    match role:
        case "dispatcher":
            reads, writes = topics.audit, [Grant("WRITE", topics.extract(""), is_prefix=True)]
            writes += [Grant("WRITE", topics.checks), Grant("WRITE", topics.verdicts)]
        case "checker":
            reads, writes = topics.checks, [Grant("WRITE", topics.verdicts)]
        case "voter":
            reads, writes = topics.reports, [Grant("WRITE", topics.verdicts)]
        case "recorder":
            reads, writes = topics.generations, []
        case "vendor":
            group = Grant("READ", topics.group("extractor", name), "GROUP")
            outputs = [Grant("WRITE", topics.reports), Grant("WRITE", topics.generations)]
            return [Grant("READ", topics.extract(str(name))), group, *outputs]
        case "submitter":
            # For submitters' own consumers, which may want a group.
            groups = Grant("READ", f"{user_name(topics, role, name)}.", "GROUP", is_prefix=True)
            return [Grant("WRITE", topics.audit), Grant("READ", topics.verdicts), groups]
    return [Grant("READ", reads), Grant("READ", topics.group(role), "GROUP"), *writes]
