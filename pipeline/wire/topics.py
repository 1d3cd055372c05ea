"""Names on the cluster."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Topics:
    prefix: str = "credid"

    @property
    def audit(self) -> str:
        return f"{self.prefix}.audit"

    @property
    def verdicts(self) -> str:
        return f"{self.prefix}.verdicts"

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

    def group(self, role: str, vendor: str | None = None) -> str:
        return f"{self.prefix}.{role}.{vendor}" if vendor else f"{self.prefix}.{role}"
