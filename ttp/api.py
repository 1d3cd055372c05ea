"""Bodies of the TTP's requests and answers."""

import hashlib
from collections.abc import Iterable
from typing import Annotated, Any, Literal

from pydantic import AwareDatetime, BaseModel, ConfigDict, Field

from credid.pipeline.proofs.signing import ALGORITHM
from credid.pipeline.wire.digests import document_sha256
from credid.pipeline.wire.limits import MAX_SEEDS_PER_REQUEST
from credid.pipeline.wire.messages import Claim, Identifier, Job, SeedHex, SubmitterName, VendorName
from credid.pipeline.wire.records import Rejection, Submission

ModelName = Annotated[str, Field(pattern=r"^[A-Za-z0-9_./:@+-]{1,128}$")]
Version = Annotated[str, Field(pattern=r"^[A-Za-z0-9_.+-]{1,32}$")]
SchemeName = Annotated[str, Field(pattern=r"^[A-Za-z0-9_-]{1,40}$")]
Role = Literal["operator", "agent", "checker", "vendor", "invitee", "submitter"]
Standing = Literal["good", "suspended"]

# An epoch holds 1/4096 of its seed space, so fewer bits would leave it almost no seeds.
MIN_BITS, MAX_BITS, DEFAULT_BITS = 13, 128, 32
LEAST_POWER = 0.5


def epoch_capacity(bits: int) -> int:
    """Seeds fill at most 1/4096 of their space, so that a misread seed almost never names another generation."""
    return 1 << (bits - 12)


class Request(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True)


class KeyRegistration(Request):
    alg: Literal["Ed25519"] = ALGORITHM
    public_key: Annotated[str, Field(pattern=r"^[A-Za-z0-9+/]{43}=$")]


class ModelRegistration(Request):
    model: ModelName
    version: Version = "1"
    scheme: SchemeName = "trellis"
    """A caller that names none may be too old to mark with `lanes`."""
    bits: Annotated[int, Field(ge=MIN_BITS, le=MAX_BITS)] = DEFAULT_BITS
    params: dict[str, Any] = {}
    tokenizer: Annotated[str, Field(repr=False)]
    """In the JSON format of the `tokenizers` library."""
    engine_key: Annotated[str | None, Field(repr=False, max_length=4096, exclude_if=lambda key: key is None)] = None
    """For an engine's own mark: the key's fields of its config, as a JSON object. With none, the TTP draws one."""


class Enrolment(Request):
    key: KeyRegistration
    model: ModelRegistration


class Token(BaseModel):
    name: str
    token: Annotated[str, Field(repr=False)]


class Invitation(Request):
    vendor: VendorName


class Approval(Request):
    scheme: SchemeName
    approved: bool = True


class Revocation(Request):
    exposed_since: AwareDatetime | None = None
    """When the keys may have been stolen, if that is known to be before now."""


class Withdrawal(Request):
    model: ModelName
    version: Version = "1"
    withdrawn: bool = True


class Submitter(Request):
    name: SubmitterName


class SeedRequest(Request):
    """Names a registered model, and nothing else: there is no place for a prompt."""

    model: ModelName
    version: Version = "1"
    count: Annotated[int, Field(ge=1, le=MAX_SEEDS_PER_REQUEST)] = 1


class EpochSpec(BaseModel):
    """All that is frozen for an epoch."""

    id: str
    vendor: str
    model: str
    version: str
    scheme: str
    bits: int
    params: dict[str, Any]
    tokenizer_fingerprint: str
    key: Annotated[str, Field(repr=False)]
    """Base64."""

    def commitment(self) -> str:
        """Binds the key and hides it, since the key is 256 random bits."""
        return document_sha256(self.model_dump())


class IssuedSeed(BaseModel):
    seed: Annotated[SeedHex, Field(repr=False)]
    generation_id: str
    epoch: str


class SeedGrant(BaseModel):
    seeds: list[IssuedSeed]
    epochs: list[EpochSpec]
    lease_s: float
    """Seeds not used within this time are to be thrown away."""


class TableEntry(BaseModel):
    epoch: EpochSpec
    issued: int
    """How many seeds. Under `lanes`, that is the lanes, however many replies have shared them."""
    listed: list[SeedHex] | None
    """Every issued seed, while there are few. Otherwise null: search the whole space."""
    earliest: list[SeedHex] = []
    """Where `listed` is null, the seeds that it last held. They are still scored one by one."""
    stamp: str = ""
    """Changes whenever the rest does."""


def stamp_of(entries: Iterable[TableEntry], *more: str) -> str:
    parts = [*(f"{entry.epoch.id}/{entry.stamp}" for entry in entries), *more]
    return hashlib.sha256(" ".join(parts).encode()).hexdigest()[:32]


class EnrolledModel(BaseModel):
    model: str
    version: str
    scheme: str
    bits: int
    tokenizer_fingerprint: str
    """Its tokenizer's `outline`, which a vendor of any release can work out."""
    withdrawn: bool = False


class SeedTable(BaseModel):
    version: int
    """The number of seeds issued to the vendor."""
    threshold: float
    models: list[EnrolledModel]
    entries: list[TableEntry]


class CheckerTable(BaseModel):
    """Every vendor's epochs."""

    threshold: float
    tokenizers: list[str]
    """The enrolled models' fingerprints."""
    entries: list[TableEntry]

    @property
    def stamp(self) -> str:
        return stamp_of(self.entries, *self.tokenizers)


class SerialisedTokenizer(BaseModel):
    serialised: Annotated[str, Field(repr=False)]


class Excerpt(Request):
    """A passage that may be exactly one reply."""

    claim: int
    """Its place among the check's claims."""
    span: tuple[int, int]
    digest: str
    """As in a generation event."""


class Check(Request):
    """The TTP's own search of one text."""

    claims: list[Claim]
    seeds_searched: dict[str, int]
    """For each claim's epoch."""
    epochs_searched: int
    judgeable: bool
    failed: bool
    power: Annotated[float, Field(ge=0, le=1)]
    words_needed: int
    proxy: str | None
    unread_epochs: list[str] = []
    """Those whose tokenizer failed on this text."""
    too_short_for: list[str] = []
    """The vendors whose tokenizers alone make too little of it."""
    excerpts: list[Excerpt] = []

    @property
    def obstacle(self) -> str | None:
        """Why finding no mark would prove nothing."""
        if self.failed:
            return "the TTP could not examine the text, or not in time"
        if self.judgeable and self.power >= LEAST_POWER:
            return None
        needed = f"about {self.words_needed} words of prose are needed{'' if self.proxy else ' with no proxy model'}"
        whose = f" for {' and '.join(self.too_short_for)}" if self.too_short_for else ""
        return f"the text is too short or too repetitive to judge{whose}: {needed}"


class CheckedJob(Job):
    check: Check


class CheckedJobs(Request):
    results: list[CheckedJob]


class Presence(Request):
    checker: Identifier


class SeedMessage(BaseModel):
    """What the TTP knows of one generation."""

    vendor: str
    model: str
    version: str
    issued_at: str
    serial: int
    generation_id: str


class EpochInfo(BaseModel):
    id: str
    vendor: str
    model: str
    version: str
    scheme: str
    bits: int
    issued: int
    state: Literal["open", "closed", "disclosed"]
    exposed_at: str | None = None
    withdrawn: bool = False


class VendorInfo(BaseModel):
    vendor: str
    active: bool
    standing: Standing
    models: list[EnrolledModel]
    approved_schemes: list[str] = []


class Covered(BaseModel):
    """One model, and whether an audit would find its marks."""

    vendor: str
    model: str
    version: str
    since: str | None
    """When it drew its first seed, or enrolled its engine's key. Null if it has done neither."""
    assurance: Literal["recomputed", "attested"]
    """`attested` if any of its epochs has a key that the vendor chose, or is searched by the vendor alone."""
    obstacle: str | None
    """Why its marks would not be found now."""


class Coverage(BaseModel):
    at: str
    models: list[Covered]


class Intake(Request):
    submissions: list[Submission] = []
    rejections: list[Rejection] = []
    received_at: dict[str, float] = {}
    """When the broker took each submission, in Unix seconds, by id."""
    reaches_checker: bool = False
    """The caller can write to the checker's topic. If not, or if no checker runs, the TTP searches the texts now."""
    submitter: SubmitterName | None = None
    """The named submitter from whose topic they all came."""


class Outgoing(BaseModel):
    """A verdict to publish: `value` is sent exactly as it is."""

    ticket: str
    id: str
    value: str
    submitter: str | None = None
    """Whose topic it goes to, if not the shared one."""


class Dispatch(BaseModel):
    manifests: list[dict[str, Any]]
    canaries: list[str]
    """The texts that the manifests name beyond those submitted."""
    verdicts: list[Outgoing]
    """Of rejections, and of audits decided earlier."""
    checks: list[list[Job]] = []
    """For the checker, in groups that each fit in a record."""
    table_stamp: str = ""


class Tickets(Request):
    tickets: list[Identifier]


class Records(Request):
    records: list[str]
    """Unverified values from a topic, in base64."""
    appended_at: list[float | None] = []
    """For each, the time by the broker's own clock, if its topic keeps that."""


class Heartbeat(Request):
    voter: Identifier
    behind_s: Annotated[float, Field(ge=0)]
    """The voter has handed over every report that reached its partitions up to this long ago."""


class RecorderHeartbeat(Request):
    recorder: Identifier
    behind_s: Annotated[float, Field(ge=0)]


class Horizon(BaseModel):
    age_s: float
    """Every audit that was opened longer ago than this has its verdict."""


class IssuedSeeds(BaseModel):
    seeds: list[tuple[str, str]]
    """Each with its generation id, in the order of issue."""


def seed_line(pair: tuple[str, str]) -> bytes:
    """As one of those stands in an evidence bundle's file."""
    return f'["{pair[0]}","{pair[1]}"]\n'.encode()


class Witness(Request):
    verifier_key: Annotated[str, Field(max_length=300)]


class WitnessInfo(BaseModel):
    verifier_key: str
    vendor: str | None
    size: int
    """Of the newest checkpoint that it has cosigned."""


class Cosigned(Request):
    checkpoint: Annotated[str, Field(max_length=4096)]


class Outbox(BaseModel):
    verdicts: list[Outgoing]


class SignedCheckpoint(BaseModel):
    checkpoint: str


class Proof(BaseModel):
    proof: list[str]


class LogEntries(BaseModel):
    entries: list[str]
