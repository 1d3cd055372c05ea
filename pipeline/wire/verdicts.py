"""The value on `credid.verdicts`. Readers keep fields that they do not know, since more may be added."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field

Outcome = Literal["attributed", "unmarked", "inconclusive", "disputed", "rejected"]
VoteStatus = Literal["match", "no_match", "silent", "error", "refuted"]
Assurance = Literal["recomputed", "attested"]
Weighting = Literal["none", "table", "proxy", "model"]
Span = tuple[int, int]
# A verdict that was signed without a field must be written out without it, or its signature would fail.
_ADDED = Field(exclude_if=lambda value: value is None)


class _Open(BaseModel):
    model_config = ConfigDict(
        frozen=True, extra="allow", populate_by_name=True, serialize_by_alias=True, use_attribute_docstrings=True
    )


class Signature(_Open):
    alg: str
    key_id: str
    value: str
    """Base64, over the RFC 8785 form of the document without `signature`."""


class Attribution(_Open):
    vendor: str
    model: str
    version: str
    generation_id: str | None
    """Null where the vendor is certain and the generation is not. Under `lanes`, only an untouched reply has one."""
    issued_at: str | None
    log10_p: float
    """log10 of an upper bound on the chance that text made without the key scores this well."""
    assurance: Assurance
    verbatim: bool | None
    """Whether the text matches the generation event's digest; null with no event."""
    spans: list[Span]
    """Half-open offsets in code points of the text as submitted."""
    epoch: str
    seeds_searched: int
    """How many of the epoch's seeds `log10_p` counts."""
    key_known: bool
    """The epoch's key had been disclosed, so anyone could have marked this text."""
    weighting: Annotated[Weighting | None, _ADDED] = None
    """What judged how free each token was: nothing, the table, the TTP's proxy model, or the vendor's own."""


class Vote(_Open):
    vendor: str
    status: VoteStatus


class Inclusion(_Open):
    """Proof that an entry is in the public log."""

    alg: str = "RFC6962-SHA256"
    index: int
    checkpoint: str
    proof: list[str]


class Decision(_Open):
    """What the TTP decided. Its digest is the log's entry."""

    schema_version: Annotated[int, Field(alias="schema")] = 1
    id: str
    outcome: Outcome
    reason: str | None
    text_sha256: str
    decided_at: str
    metadata: dict[str, Any]
    attributions: list[Attribution]
    votes: list[Vote]
    epochs_searched: int
    """How many epochs, over all vendors, `log10_p` counts."""
    power: Annotated[float | None, _ADDED] = None
    """The estimated chance that a marked reply of this length and kind would have been found."""
    weighting: Annotated[Weighting | None, _ADDED] = None
    """The best that the TTP had at hand: `proxy`, or the `table` alone."""
    proxy: Annotated[str | None, _ADDED] = None
    """The name of that proxy model."""


class Verdict(Decision):
    """The TTP's signed decision on one text."""

    log: Inclusion
    signature: Signature
