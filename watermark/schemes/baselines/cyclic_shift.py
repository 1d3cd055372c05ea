"""`cyclic-shift`: Fernandez et al., arXiv 2308.00113. The message shifts the context's secret vector.

Token v under message m reads level v + m. The vector is endless here, so the shift never has to wrap. Decoding tries
every message, which is the scheme's limit: past PART_BITS_MAX, each context carries one part of the seed, as in MPAC.
"""

from collections.abc import Sequence
from functools import cache
from typing import TYPE_CHECKING, Literal

import numpy as np
from pydantic import Field

from credid.watermark.arrays import Floats, Ints
from credid.watermark.interface import LanguageModel, Marker, parse_params
from credid.watermark.prf import LEVELS
from credid.watermark.records import Epoch
from credid.watermark.schemes.baselines.base import PART_BITS_MAX, Baseline, Parts, PartScorer
from credid.watermark.schemes.baselines.colours import ColourParams
from credid.watermark.schemes.baselines.levels import CONTEXT_MAX, Levels, add_scores, pack_contexts
from credid.watermark.text.contexts import Tokens

if TYPE_CHECKING:
    from torch import Tensor

_PURPOSE = "cyclic-shift/1"
_GUMBEL_TILTS = (0.5, 0.7, 0.25)


class CyclicShiftParams(ColourParams):
    context: int = Field(default=4, ge=1, le=CONTEXT_MAX)
    delta: float = Field(default=3.0, gt=0, le=20)
    # The paper shifts either scheme. Aaronson's needs sampling, so without it the green list marks all the same.
    rule: Literal["gumbel", "green"] = "gumbel"

    @property
    def tilts(self) -> Floats:
        return np.array(_GUMBEL_TILTS) if self.rule == "gumbel" else super().tilts


class CyclicShiftScheme(Baseline):
    marks_last = True
    params = CyclicShiftParams

    def marker(self, epoch: Epoch, seeds: Sequence[int], *, sampling: bool, model: LanguageModel | None) -> Marker:
        return _ShiftMarker(epoch, seeds, sampling)

    def scorer(self, tokens: Tokens, epoch: Epoch, model: LanguageModel | None) -> PartScorer:
        return _ShiftScorer(tokens, epoch)


@cache
def _level_scores(params: CyclicShiftParams) -> tuple[Floats, Floats]:
    """The paper's score for each level, -log(1 - r) or 1 for green, and its log means [curve, 1]."""
    levels = np.arange(LEVELS)
    green = levels >= LEVELS - params.levels_per_colour
    scores = (-np.log1p(-(levels + 0.5) / LEVELS) if params.rule == "gumbel" else green).astype(np.float32)
    return scores, np.log(np.exp(params.tilts[:, None] * scores).mean(1, keepdims=True))


class _ShiftMarker:
    def __init__(self, epoch: Epoch, seeds: Sequence[int], sampling: bool) -> None:
        self._params = parse_params(CyclicShiftParams, epoch.params)
        self._gumbel = sampling and self._params.rule == "gumbel"
        self._values = Parts(epoch.bits, PART_BITS_MAX).split(seeds)
        self._levels, self._places = Levels(epoch.key, _PURPOSE), Levels(epoch.key, f"{_PURPOSE}/part")

    def __call__(self, replies: Ints, scores: "Tensor") -> "Tensor":
        if replies.shape[1] < self._params.context:
            return scores
        contexts = pack_contexts(replies[:, -self._params.context :])
        shifts = self._values[self._places.choose(contexts, len(self._values)), range(len(replies))]
        for row, shift in enumerate(shifts.tolist()):
            levels = self._levels.run(contexts[row : row + 1], shift, scores.shape[1])[0]
            if not self._gumbel:
                scores[row] += self._params.delta * scores.new_tensor(levels >= LEVELS - self._params.levels_per_colour)
                continue
            logits = scores[row].float().cpu().numpy()
            possible = np.flatnonzero(logits > -np.inf)
            winner = possible[(logits[possible] - np.log(-np.log((levels[possible] + 0.5) / LEVELS))).argmax()]
            scores[row] = -np.inf
            scores[row, winner] = 0
        return scores


class _ShiftScorer(PartScorer):
    def __init__(self, tokens: Tokens, epoch: Epoch) -> None:
        params, parts = parse_params(CyclicShiftParams, epoch.params), Parts(epoch.bits, PART_BITS_MAX)
        super().__init__(tokens, params.context, parts, params.tilts)
        self._levels = Levels(epoch.key, _PURPOSE)
        self._carried = Levels(epoch.key, f"{_PURPOSE}/part").choose(self.contexts, len(parts))
        self._level_scores, self._log_means = _level_scores(params)

    def parts_at(self, positions: Ints, start: int) -> Ints:
        return self._carried[positions]

    def scores(self, positions: Ints, values: Ints) -> Floats:
        return self._level_scores[self._levels.at(self.contexts[positions], self.ids[positions, None] + values)]

    def log_means(self, positions: Ints) -> Floats:
        return self._log_means

    def totals(self, positions: Ints, width: int) -> Floats:
        totals = np.zeros(1 << width, np.float32)
        for position in positions:
            levels = self._levels.run(self.contexts[position, None], int(self.ids[position]), len(totals))
            add_scores(totals, levels[0], self._level_scores, 0)
        return totals
