"""What goes into the engine and what comes out."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

if TYPE_CHECKING:
    from credid.watermark.text.tokenizer import Tokenizer

KEY_BYTES = 32
BITS_MAX = 128
# Scoring this many seeds one by one costs about as much as searching the whole space.
LISTED_SEEDS_MAX = 1024

Span = tuple[int, int]
Weighting = Literal["none", "table", "proxy", "model"]
"""What judged how free each token was: nothing, the table, the public proxy model, or the vendor's own."""


class WatermarkError(ValueError):
    """A bad scheme name, parameter, seed or tokenizer. The message is meant for people."""


@dataclass(frozen=True)
class Epoch:
    """One model's key, scheme and parameters, frozen for a period."""

    id: str
    scheme: str
    key: bytes = field(repr=False)
    bits: int
    params: Mapping[str, Any]
    tokenizer: "Tokenizer | None" = field(default=None, repr=False, compare=False)  # `lanes` needs it to mark

    def __post_init__(self) -> None:
        if len(self.key) != KEY_BYTES:
            raise WatermarkError(f"epoch {self.id}: the key has {len(self.key)} bytes, and must have {KEY_BYTES}")
        if not 0 <= self.bits <= BITS_MAX:
            raise WatermarkError(f"epoch {self.id}: seeds can have at most {BITS_MAX} bits, not {self.bits}")

    def check_seeds(self, seeds: Iterable[int]) -> None:
        if any(seed >> self.bits for seed in seeds):
            raise WatermarkError(f"epoch {self.id}: a seed is negative or longer than {self.bits} bits")


@dataclass(frozen=True)
class SeedSpace:
    """The seeds to look for: those `listed`, or with None all 2^bits, of which `issued` are in use.

    The best of all 2^bits seeds must beat chance among that many, which a weak mark cannot. So the `earliest` seeds
    are also scored one by one, and no mark is lost on the day that its epoch's seeds become too many to list.
    """

    epoch: Epoch
    issued: int
    listed: tuple[int, ...] | None = field(repr=False)
    earliest: tuple[int, ...] = field(default=(), repr=False)

    def __post_init__(self) -> None:
        if self.issued < 1:
            raise WatermarkError(f"epoch {self.epoch.id} has issued no seed, so there is nothing to search")
        if self.listed is not None:
            # A list longer than `issued` would try more seeds than the p-value counts.
            if not 1 <= len(self.listed) <= min(self.issued, LISTED_SEEDS_MAX):
                raise WatermarkError(
                    f"epoch {self.epoch.id} lists {len(self.listed)} seeds: "
                    f"it has issued {self.issued}, and may list 1 to {LISTED_SEEDS_MAX}"
                )
            self.epoch.check_seeds((min(self.listed), max(self.listed)))

    def searches(self) -> list["SeedSpace"]:
        return [self, SeedSpace(self.epoch, self.issued, self.earliest)] if self.earliest else [self]


@dataclass(frozen=True)
class Candidate:
    """A seed that may have marked a passage. Both figures hold only if the seed was really issued."""

    seed: int
    log10_p: float  # bounds the chance that unmarked text scores this well for any issued seed of the epoch
    confidence: float  # the paper's P(m|x): this seed against the other issued ones


@dataclass(frozen=True)
class Finding:
    """One generation's mark in a text."""

    epoch_id: str
    candidates: tuple[Candidate, ...]  # best first
    log10_p_any: float  # the bound with all 2^bits seeds counted, so it holds whichever seed was used
    spans: tuple[Span, ...]  # half-open, in code points of the text as submitted
    weighting: Weighting = "none"


@dataclass(frozen=True)
class Extraction:
    findings: tuple[Finding, ...]  # strongest first
    scored_tokens: int  # tokens with a context of their own
    judgeable: bool  # False: too short or too repetitive for "no mark" to mean anything
    expected_evidence: float = 0.0  # nats that the table would find if the text were a marked chat reply
    failed_tiers: tuple[str, ...] = ()  # "proxy" or "model", if it raised
    ran_out_of_time: bool = False  # some spaces were not searched
