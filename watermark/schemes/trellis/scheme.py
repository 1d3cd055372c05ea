"""`trellis`: Gumbel-max sampling from keyed uniforms, which leaves the model's distribution as it was.

One AES block on (context, token) gives a place on the ring, an offset and a fraction. The token's uniform is
u = (level_table[offset + the seed's symbol at that place] + fraction) / LEVELS.
"""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from pydantic import Field

from credid.watermark.arrays import Blocks, Ints
from credid.watermark.decoding.ring import RingParams, RingScorer, Rows, symbols_of
from credid.watermark.evidence import curves
from credid.watermark.interface import LanguageModel, Marker, Scheme, Scorer, parse_params
from credid.watermark.prf import Prf, split_draws
from credid.watermark.records import Epoch, Span
from credid.watermark.schemes.trellis import weighted
from credid.watermark.schemes.trellis.own_model import GradedScorer
from credid.watermark.text.contexts import Tokens
from credid.watermark.weights.odds import Weights

if TYPE_CHECKING:
    from credid.watermark.schemes.trellis.marker import TrellisMarker

_PURPOSE = "trellis/1"


class TrellisParams(RingParams):
    bias: float = Field(default=3.0, gt=0, le=20)  # the most that greedy decoding or beam search adds to a logit


class TrellisScheme(Scheme):
    needs_model = False
    marks_last = True
    shares = weighted.SHARES

    def resolve_params(self, params: Mapping[str, Any], bits: int) -> dict[str, Any]:
        return TrellisParams.resolve(params, bits)

    def marker(self, epoch: Epoch, seeds: Sequence[int], *, sampling: bool, model: LanguageModel | None) -> Marker:
        marker = self.batch(epoch, seeds)
        return marker.sample if sampling else marker.bias

    def batch(self, epoch: Epoch, seeds: Sequence[int]) -> "TrellisMarker":
        """For an engine whose replies join and leave a batch, each at its own length."""
        from credid.watermark.schemes.trellis.marker import TrellisMarker  # loads torch

        params = parse_params(TrellisParams, epoch.params)
        return TrellisMarker(Prf(epoch.key, _PURPOSE), symbols_of(seeds, epoch.bits, params.symbol_bits), params.bias)

    def read(self, texts: Sequence[Tokens], epochs: Sequence[Epoch], model: LanguageModel | None) -> list[list[Scorer]]:
        return [[_TrellisScorer(tokens, epoch) for epoch in epochs] for tokens in texts]


class _TrellisScorer(RingScorer):
    def __init__(self, tokens: Tokens, epoch: Epoch) -> None:
        super().__init__(epoch.bits, parse_params(TrellisParams, epoch.params).symbol_bits)
        self._tokens = tokens
        self._prf = Prf(epoch.key, _PURPOSE)
        self._recent: tuple[Span, Rows] | None = None  # a window that was just decoded is most often scored next

    def rows(self, start: int, stop: int) -> Rows:
        if self._recent is None or self._recent[0] != (start, stop):
            positions, blocks = self._tokens.contexts(start, stop, with_token=True)
            self._recent = (start, stop), Rows(curves.model_free_bank(), *self._draw(blocks), positions)
        return self._recent[1]

    def by_table(self) -> Scorer | None:
        if self._tokens.tokenizer is None:
            return None
        return weighted.TableScorer(self._tokens, self._prf, self.bits, self.width)

    def weighted(self, weights: Weights) -> Scorer:
        return weighted.ForecastScorer(self._tokens, self._prf, self.bits, self.width, weights)

    def sharpened(self, model: LanguageModel) -> Scorer:
        return GradedScorer(self._tokens, model, self._draw, self.bits, self.width)

    def _draw(self, blocks: Blocks) -> tuple[Ints, Ints]:
        return split_draws(self._prf(blocks), self.bits)
