"""An engine's dice, weighted by the table or by a model's forecasts."""

import math
from collections.abc import Mapping

import numpy as np

from credid.watermark.arrays import Floats
from credid.watermark.decoding import spans
from credid.watermark.interface import Scorer
from credid.watermark.records import SeedSpace, Weighting
from credid.watermark.schemes.engines.marks import Dice
from credid.watermark.text.contexts import Tokens
from credid.watermark.weights import race
from credid.watermark.weights.fitted import fitted
from credid.watermark.weights.odds import Weights
from credid.watermark.weights.table import expected_surprises

SHARES: Mapping[Weighting, float] = {"table": 1 / 2, "proxy": 3 / 8, "model": 1 / 8}
# The weights were fitted to chat replies. A further curve takes every token for a free choice, as under wide sampling.
_FREE = (race.CHANCES < 0.7) / np.count_nonzero(race.CHANCES < 0.7)


class EngineScorer(Scorer):
    weighting: Weighting = "table"
    share = SHARES["table"]
    windows = (2048, 512, 256)

    def __init__(self, tokens: Tokens, dice: Dice) -> None:
        self._tokens, self._dice = tokens, dice
        self._last: tuple[tuple[int, int], Floats] | None = None

    def decode(
        self, start: int, stop: int, space: SeedSpace, at_least: float, curve: int = 0
    ) -> list[tuple[int, float]]:
        """There is one seed, so this only says whether some stretch is worth a closer look."""
        ratios = self.log_ratios(start, stop, 0)
        first, last = spans.best_stretch(ratios)
        # Some stretch of any text looks good, so it pays for its choice as it will in the bound.
        within = float(ratios[:, first:last].sum(1).max()) - math.log(stop - start)
        best = max(within, spans.best_prefix(ratios)[0]) - math.log(len(ratios))
        return [(0, best)] if best >= at_least else []

    def log_ratios(self, start: int, stop: int, seed: int) -> Floats:
        if self._last is None or self._last[0] != (start, stop):
            self._last = (start, stop), self._log_ratios(start, stop)
        return self._last[1]

    def weighted(self, weights: Weights) -> Scorer:
        return _ForecastScorer(self._tokens, self._dice, weights)

    def _log_ratios(self, start: int, stop: int) -> Floats:
        positions, ratios = self._dice.unspent(start, stop), np.ones((2, stop - start))
        by_chance, grades = self._dice.by_chance(positions), race.grades_of(expected_surprises(self._tokens)[positions])
        graded = np.where(grades == race.UNGRADED, 1, (fitted().grade_mixtures[grades] * by_chance).sum(1))
        ratios[:, positions - start] = graded, by_chance @ _FREE
        return race.log_ratios_on_curves(ratios).reshape(2 * len(race.CURVES), stop - start)[:-1]


class _ForecastScorer(EngineScorer):
    def __init__(self, tokens: Tokens, dice: Dice, weights: Weights) -> None:
        super().__init__(tokens, dice)
        self._weights, self.weighting, self.share = weights, weights.weighting, SHARES[weights.weighting]

    def _log_ratios(self, start: int, stop: int) -> Floats:
        return race.log_ratios_on_curves(self._dice.by_weights(start, stop, self._weights))
