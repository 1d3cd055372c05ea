"""Values on the internal topics. Each signed one has a `kind`, so that no signature serves as another's."""

from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from credid.pipeline.wire import strict_json
from credid.pipeline.wire.limits import MAX_CLAIMS_PER_REPORT, MAX_JOBS_PER_RECORD, MAX_SPANS_PER_CLAIM
from credid.pipeline.wire.topics import NAME
from credid.pipeline.wire.verdicts import Span, Weighting

if TYPE_CHECKING:
    from credid.pipeline.proofs.signing import SigningKey

VendorName = Annotated[str, Field(pattern=f"^{NAME}$")]
SubmitterName = VendorName
Digest = Annotated[str, Field(pattern=r"^[0-9a-f]{64}$")]
Identifier = Annotated[str, Field(pattern=r"^[0-9a-f]{32}$")]
SeedHex = Annotated[str, Field(pattern=r"^(0|[1-9a-f][0-9a-f]{0,31})$")]
Log10P = Annotated[float, Field(le=0, ge=-1e9)]


class Message(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False, use_attribute_docstrings=True)

    def signed(self, key: "SigningKey") -> dict[str, Any]:
        return key.sign(self.model_dump(mode="json"))

    def signed_bytes(self, key: "SigningKey") -> bytes:
        return strict_json.canonical(self.signed(key))


class Job(Message):
    ticket: Identifier
    """Stands for the audit. It shows neither the submitter's id nor whether the text is a canary."""
    text_sha256: Digest


class Manifest(Message):
    """The TTP's signed order to one vendor."""

    kind: Literal["jobs"] = "jobs"
    vendor: VendorName
    table_version: int
    """The seed table must be at least this new."""
    table_stamp: str = ""
    """Names that table. Unlike the version, it also changes with a withdrawal, or a return to a backup."""
    jobs: list[Job]


class JobBatch(Message):
    """The value on `credid.extract.<vendor>`."""

    manifest: dict[str, Any]
    """A signed `Manifest`."""
    texts: list[str]
    """One for each job, bound to it by its digest."""


class CheckBatch(Message):
    """The value on `credid.checks`. It needs no signature: the TTP takes a result only for a ticket's own text."""

    table_stamp: str
    """Names the table that the TTP had at the time."""
    texts: Annotated[dict[Identifier, str], Field(max_length=MAX_JOBS_PER_RECORD)]
    """By ticket."""


class SeedGuess(Message):
    seed: SeedHex
    log10_p: Log10P
    """Counts the epoch's issued seeds, so it holds only if this seed is one of them."""
    confidence: Annotated[float, Field(ge=0, le=1)]


class Claim(Message):
    """Evidence of one epoch's mark on one passage."""

    epoch: Identifier
    guesses: Annotated[list[SeedGuess], Field(max_length=8)]
    log10_p_any: Log10P
    """Counts every possible seed."""
    spans: Annotated[list[Span], Field(min_length=1, max_length=MAX_SPANS_PER_CLAIM)]
    weighting: Weighting = "none"


class Report(Job):
    """A vendor's answer on one text."""

    failed: bool = False
    claims: Annotated[list[Claim], Field(max_length=MAX_CLAIMS_PER_REPORT)] = []
    partial: bool = False
    """Some epochs could not be searched. The claims hold, and their absence says nothing."""


class ReportBatch(Message):
    """The value on `credid.reports`, signed by the vendor."""

    kind: Literal["reports"] = "reports"
    vendor: VendorName
    reports: Annotated[list[Report], Field(max_length=MAX_JOBS_PER_RECORD)]
    working_on: Identifier | None = None
    """The ticket of a job that is taking long, so that hard work is not taken for silence."""


class GenerationEvent(Message):
    generation_id: Identifier
    token_count: Annotated[int, Field(ge=0, lt=2**31)]
    digest: Digest
    """Of the normalised reply, keyed by the epoch."""
    evidence: Annotated[float, Field(ge=0, le=1e9)] | None = None
    """The nats that a reader with no model finds in the reply."""


class EventBatch(Message):
    """The value on `credid.generations`, signed by the vendor."""

    kind: Literal["generations"] = "generations"
    vendor: VendorName
    events: Annotated[list[GenerationEvent], Field(max_length=1024)]
