"""Names on the cluster."""

import re
from dataclasses import dataclass

NAME = r"[a-z][a-z0-9-]{0,39}"  # of a vendor or a submitter


def family_of(shared_topic: str) -> str:
    """A pattern for that topic and every named submitter's like it."""
    return rf"^{re.escape(shared_topic)}(\.{NAME})?$"


def submitter_of(topic: str) -> str:
    """Whose audit or verdict topic it is. Empty for the shared one."""
    return "".join(topic.split(".")[2:])


@dataclass(frozen=True)
class Topics:
    prefix: str = "credid"
    submitter: str = ""
    """A named submitter has an audit topic and a verdict topic of its own."""

    def of(self, submitter: str | None) -> "Topics":
        return Topics(self.prefix, submitter or "")

    @property
    def audit(self) -> str:
        return f"{self.prefix}.audit.{self.submitter}" if self.submitter else f"{self.prefix}.audit"

    @property
    def verdicts(self) -> str:
        return f"{self.prefix}.verdicts.{self.submitter}" if self.submitter else f"{self.prefix}.verdicts"

    @property
    def checks(self) -> str:
        return f"{self.prefix}.checks"

    @property
    def reports(self) -> str:
        return f"{self.prefix}.reports"

    @property
    def generations(self) -> str:
        return f"{self.prefix}.generations"

    def extract(self, vendor: str) -> str:
        return f"{self.prefix}.extract.{vendor}"

    def holds_texts(self, topic: str) -> bool:
        is_for_a_vendor = re.fullmatch(re.escape(self.extract("")) + NAME, topic)
        return bool(topic == self.checks or is_for_a_vendor or re.match(family_of(self.of(None).audit), topic))

    def group(self, role: str, vendor: str | None = None) -> str:
        return f"{self.prefix}.{role}.{vendor}" if vendor else f"{self.prefix}.{role}"
