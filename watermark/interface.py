"""The interface of a scheme. Windows, readings, spans and p-values are shared, and built on this alone."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Protocol, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from credid.watermark.arrays import Floats, Ints
from credid.watermark.records import Epoch, SeedSpace, WatermarkError, Weighting
from credid.watermark.text.contexts import Tokens

if TYPE_CHECKING:
    from torch import Tensor

    from credid.watermark.weights.odds import Weights

WINDOW_SIZES = (2048, 512, 256, 128)  # tokens
# Where nothing is sampled, our schemes add a bounded bias.
BIASED_TOKENS = 32  # it cannot lift a token from further down
FULL_BIAS_SURPRISE = 6.0  # nats of luck in a token's die at which it is full


class Forecast(NamedTuple):
    """What a model expected of each token of a run but the first, given those before it."""

    log_probs: Floats  # [token]
    leaders: Ints  # [token, rank]: the likeliest tokens there, all different, best first
    leader_log_probs: Floats  # [token, rank]


class LanguageModel(Protocol):
    """The vendor's model, as far as a scheme needs it. It is never given the prompt."""

    def next_token_probs(self, runs: Ints) -> "Tensor":
        """[row, token] -> [row, vocab]: the distribution after each run, in float32, left on the model's device."""

    def forecasts(self, runs: Sequence[Ints], leaders: int) -> list[Forecast]:
        """One for each run, with that many leaders at each token."""


class Marker(Protocol):
    def __call__(self, replies: Ints, scores: "Tensor") -> "Tensor":
        """Mark the next token's scores [row, vocab], perhaps in place, given the replies so far [row, token].

        An engine may resume a request with a new marker, and reorder rows unless it samples.
        """


class Scorer(ABC):
    """One text under one epoch's key. `start` is always the token at which the reply is supposed to begin."""

    rival_temperature = 1.0  # the paper's τ (Eq. 7); at 1, confidence is the plain posterior
    weighting: Weighting = "none"
    share = 1 / 2  # of the bound. Those of all the scorers of one text and epoch add up to at most 1.
    windows: tuple[int, ...] = WINDOW_SIZES

    @abstractmethod
    def decode(
        self, start: int, stop: int, space: SeedSpace, at_least: float, curve: int = 0
    ) -> list[tuple[int, float]]:
        """The likeliest seed and its close rivals, best first, each with a log ratio of `at_least` or more."""

    @abstractmethod
    def log_ratios(self, start: int, stop: int, seed: int) -> Floats:
        """[curve, stop - start]: each token's log likelihood ratio, under one or more models of marked text.

        The p-values are sound if this is: on any text made without the key, each token's ratio has a mean of at most
        1 over keys, given the ratios before it, and does not depend on `stop`. A token that is not scored gets 0.
        """

    def by_table(self) -> "Scorer | None":
        """The same text weighted by the table, if this scorer is not so already and the scheme has such a one."""
        return None

    def weighted(self, weights: "Weights") -> "Scorer | None":
        """The same text weighted by a model's forecasts, if the scheme has such a scorer."""
        return None

    def sharpened(self, model: LanguageModel) -> "Scorer | None":
        """A costlier and keener scorer of the same text, if the scheme has one."""
        return None


class Scheme(ABC):
    """A way to hide a seed in a reply. Other packages add theirs to the entry-point group `credid.schemes`."""

    needs_model: ClassVar[bool]  # False: the tokenizer is enough, so the TTP can recompute
    marks_last: ClassVar[bool] = False  # True: after temperature, top-k and top-p. False: before them.
    shares: ClassVar[Mapping[Weighting, float]] = {}  # those of its scorers, where they are not the usual half

    @abstractmethod
    def resolve_params(self, params: Mapping[str, Any], bits: int) -> dict[str, Any]:
        """Check the parameters, and fill in every default so that a later release cannot change an epoch."""

    def shared_seeds(self, params: Mapping[str, Any]) -> int | None:
        """How many seeds, from 0 up, an epoch's replies share. None if each reply has its own."""
        return None

    def relative_yield(self, params: Mapping[str, Any]) -> float:
        """The evidence that it puts in a chat reply, as a share of what Gumbel-max sampling does."""
        return 1.0

    @abstractmethod
    def marker(self, epoch: Epoch, seeds: Sequence[int], *, sampling: bool, model: LanguageModel | None) -> Marker:
        """A marker for rows with these seeds. `sampling` is False under greedy decoding and beam search."""

    @abstractmethod
    def read(self, texts: Sequence[Tokens], epochs: Sequence[Epoch], model: LanguageModel | None) -> list[list[Scorer]]:
        """A scorer for each [text][epoch]. They come together so that they can share the model's passes."""


class Params(BaseModel):
    """Base for a scheme's parameters."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)


_Params = TypeVar("_Params", bound=Params)


def parse_params(kind: type[_Params], params: Mapping[str, Any]) -> _Params:
    try:
        return kind.model_validate(dict(params))
    except ValidationError as error:
        faults = "; ".join(f"{'.'.join(map(str, fault['loc']))}: {fault['msg']}" for fault in error.errors())
        raise WatermarkError(f"bad scheme parameters ({faults}). Known: {', '.join(kind.model_fields)}") from None
