"""The value on `credid.verdicts`. Readers keep fields that they do not know, since more may be added."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field

Outcome = Literal["attributed", "unmarked", "inconclusive", "disputed", "rejected"]
VoteStatus = Literal["match", "no_match", "silent", "error", "refuted"]
Assurance = Literal["recomputed", "attested"]
Weighting = Literal["none", "table", "proxy", "model"]
RestsOn = Literal["vendor_before_audit", "vendor_after_audit"]
KeyOrigin = Literal["ttp", "vendor"]
Span = tuple[int, int]
# Starts the reason of a rejection that is no fault of the record, so that its sender can know it for its own.
UNDELIVERABLE = "the text is too large for this installation"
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
    """The epoch's key had been disclosed or stolen, so others than the vendor could have marked this text."""
    key_exposed_at: Annotated[str | None, _ADDED] = None
    """Since when."""
    verbatim_rests_on: Annotated[RestsOn | None, _ADDED] = None
    """The digest is the vendor's word, given before this text's first audit, or after it may have seen the text."""
    weighting: Annotated[Weighting | None, _ADDED] = None
    """What judged how free each token was: nothing, the table, the TTP's proxy model, or the vendor's own."""
    verbatim_span: Annotated[Span | None, _ADDED] = None
    """Where the whole text is not verbatim: the passage of it that matches the generation event's digest."""
    key_origin: Annotated[KeyOrigin | None, _ADDED] = None
    """Who chose the key. A vendor could have picked one that fits some text, so its own is never `recomputed`."""
    scheme: Annotated[str | None, _ADDED] = None
    """The kind of watermark."""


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
    confidential: Annotated[bool | None, _ADDED] = None
    """True if no vendor received the text."""
    unchecked_vendors: Annotated[list[str] | None, _ADDED] = None
    """Those with an epoch that the TTP failed to search or, in a confidential audit, cannot search."""

    @property
    def answers_a_sound_record(self) -> bool:
        """A client sends only what passes the door, so any other rejection is of someone else's record."""
        return self.outcome != "rejected" or (self.reason or "").startswith(UNDELIVERABLE)


class Verdict(Decision):
    """The TTP's signed decision on one text."""

    log: Inclusion
    signature: Signature
