"""`trellis`: Gumbel-max sampling from keyed uniforms, which leaves the model's distribution as it was.

One AES block on (context, token) gives a place on the ring, an offset and a fraction. The token's uniform is
u = (level_table[offset + the seed's symbol at that place] + fraction) / LEVELS.
"""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from pydantic import Field

from credid.watermark.arrays import Blocks, Floats, Ints
from credid.watermark.decoding.ring import RingParams, RingScorer, Rows, symbols_of
from credid.watermark.evidence import curves
from credid.watermark.interface import (
    BIASED_TOKENS,
    FULL_BIAS_SURPRISE,
    LanguageModel,
    Marker,
    Scheme,
    Scorer,
    parse_params,
)
from credid.watermark.prf import Prf, split_draws, uniforms
from credid.watermark.records import Epoch, Span
from credid.watermark.schemes.trellis import weighted
from credid.watermark.schemes.trellis.own_model import GradedScorer
from credid.watermark.text.contexts import Tokens, next_contexts, with_tokens
from credid.watermark.weights.odds import Weights

if TYPE_CHECKING:
    from torch import Tensor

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
        marker = _TrellisMarker(epoch, seeds)
        return marker.sample if sampling else marker.bias

    def read(self, texts: Sequence[Tokens], epochs: Sequence[Epoch], model: LanguageModel | None) -> list[list[Scorer]]:
        return [[_TrellisScorer(tokens, epoch) for epoch in epochs] for tokens in texts]


class _TrellisMarker:
    def __init__(self, epoch: Epoch, seeds: Sequence[int]) -> None:
        self._params = parse_params(TrellisParams, epoch.params)
        self._prf = Prf(epoch.key, _PURPOSE)
        self._symbols = symbols_of(seeds, epoch.bits, self._params.symbol_bits)

    def sample(self, replies: Ints, scores: "Tensor") -> "Tensor":
        """Leave only the Gumbel-max winner possible. Only the scores that top-k and top-p left reach the host."""
        contexts, lengths = next_contexts(replies)
        possible = (scores > -np.inf).cpu().numpy()
        possible[lengths == 0] = False
        rows, tokens = np.divmod(np.flatnonzero(possible), scores.shape[1])
        if len(rows):
            noisy = scores[rows, tokens].float().cpu().numpy() - np.log(-np.log(self._uniforms(contexts, rows, tokens)))
            firsts = np.flatnonzero(np.diff(rows, prepend=-1))
            winners = [first + row.argmax() for first, row in zip(firsts, np.split(noisy, firsts[1:]), strict=True)]
            scores[rows, tokens] = -np.inf
            scores[rows[winners], tokens[winners]] = 0
        return scores

    def bias(self, replies: Ints, scores: "Tensor") -> "Tensor":
        """Nothing is sampled, so favour a high u, in step with the evidence that it will give."""
        contexts, lengths = next_contexts(replies)
        leading = scores.topk(min(BIASED_TOKENS, scores.shape[1])).indices
        rows = np.repeat(np.arange(len(replies)), leading.shape[1])
        surprise = -np.log1p(-self._uniforms(contexts, rows, leading.cpu().numpy().ravel()))
        bias = self._params.bias * np.minimum(surprise / FULL_BIAS_SURPRISE, 1) * (lengths[rows] > 0)
        return scores.scatter_add_(1, leading, scores.new_tensor(bias).view_as(leading))

    def _uniforms(self, contexts: Blocks, rows: Ints, tokens: Ints) -> Floats:
        return uniforms(self._prf(with_tokens(contexts[rows], tokens)), self._symbols, rows)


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
