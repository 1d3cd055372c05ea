"""`trellis` read with weights: by the table, or by a model's forecasts."""

from collections.abc import Callable, Mapping
from functools import cache

import numpy as np

from credid.watermark.arrays import Blocks, Floats, Ints
from credid.watermark.decoding.ring import RingScorer, Rows, symbols_of
from credid.watermark.prf import LEVELS, TABLE_LENGTH, level_table, split_draws, uniforms
from credid.watermark.records import Weighting
from credid.watermark.text.contexts import Tokens, with_tokens
from credid.watermark.weights import race
from credid.watermark.weights.fitted import fitted
from credid.watermark.weights.odds import Weights
from credid.watermark.weights.table import expected_surprises

# Reading without weights keeps its half of the bound, so that no earlier mark scores less. `second_pass` has 3/8.
SHARES: Mapping[Weighting, float] = {"none": 1 / 2, "table": 1 / 32, "proxy": 1 / 16, "model": 1 / 32}


@cache
def weighted_bank() -> Floats:
    """[curve, grade * TABLE_LENGTH + offset + symbol]. Here the last level is the luckiest."""
    ratios = race.level_ratios(fitted().grade_mixtures, LEVELS)[:, :, LEVELS - 1 - level_table()]
    return np.ascontiguousarray(ratios).reshape(len(race.CURVES), -1)


class TableScorer(RingScorer):
    weighting: Weighting = "table"
    share = SHARES["table"]
    windows: tuple[int, ...] = (2048, 512)  # a passage that needs weights is no short one

    def __init__(self, tokens: Tokens, prf: Callable[[Blocks], Blocks], bits: int, width: int) -> None:
        super().__init__(bits, width)
        self._tokens, self._prf = tokens, prf

    def rows(self, start: int, stop: int) -> Rows:
        positions, blocks = self._tokens.contexts(start, stop, with_token=True)
        grades = self._grades(positions)
        graded = grades != race.UNGRADED
        offsets, places = split_draws(self._prf(blocks[graded]), self.bits)
        return Rows(weighted_bank(), grades[graded] * TABLE_LENGTH + offsets, places, positions[graded])

    def _grades(self, positions: Ints) -> Ints:
        return race.grades_of(expected_surprises(self._tokens)[positions])


class ForecastScorer(TableScorer):
    """Seeds are decoded on the tokens' own dice, and then scored on their rivals' too."""

    windows = RingScorer.windows

    def __init__(
        self, tokens: Tokens, prf: Callable[[Blocks], Blocks], bits: int, width: int, weights: Weights
    ) -> None:
        super().__init__(tokens, prf, bits, width)
        self._weights, self.weighting, self.share = weights, weights.weighting, SHARES[weights.weighting]

    def log_ratios(self, start: int, stop: int, seed: int) -> Floats:
        positions, contexts = self._tokens.contexts(start, stop)
        voiced = self._weights.is_voiced(positions)
        positions, contexts = positions[voiced], contexts[voiced]
        ratios = np.zeros((len(race.CURVES), stop - start))
        if len(positions):
            mixtures, rivals, shares = self._weights.in_own_vocabulary(positions)
            racers = np.column_stack([self._tokens.ids[positions], rivals])
            draws = self._prf(with_tokens(contexts.repeat(racers.shape[1], 0), racers.ravel()))
            rolls = uniforms(draws, symbols_of([seed], self.bits, self.width), 0).reshape(racers.shape)
            joint = race.race_ratios(mixtures, shares, -np.log(rolls))
            ratios[:, positions - start] = race.log_ratios_on_curves(joint)
        return ratios

    def _grades(self, positions: Ints) -> Ints:
        return np.where(self._weights.is_voiced(positions), self._weights.grades(positions), race.UNGRADED)
