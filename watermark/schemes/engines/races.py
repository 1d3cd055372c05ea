"""Dice for Gumbel-max sampling, under one key or one of several that nobody can tell apart afterwards."""

from collections.abc import Callable, Sequence

import numpy as np

from credid.watermark.arrays import Floats, Ints
from credid.watermark.schemes.engines.marks import Dice
from credid.watermark.weights import race
from credid.watermark.weights.odds import Odds

Roll = Callable[[Ints, Ints], Floats]
"""The uniform of each token, had it stood at that position. The highest is the luckiest."""

_OUTWAITED = 1 / race.CHANCES - 1


class RaceDice(Dice):
    def __init__(self, ids: Ints, earlier: Ints, rolls: Sequence[tuple[float, Roll]]) -> None:
        """Each roll comes with the share of tokens that its key drew."""
        self.earlier, self._ids, self._rolls = earlier, ids, rolls

    def by_chance(self, positions: Ints) -> Floats:
        ratios = np.zeros((len(positions), len(race.CHANCES)))
        for share, roll in self._rolls:
            ratios += np.exp(np.log(roll(positions, self._ids[positions]))[:, None] * _OUTWAITED) * (
                share / race.CHANCES
            )
        return ratios

    def _by_odds(self, positions: Ints, odds: Odds) -> Floats:
        racers, ratios = np.column_stack([self._ids[positions], odds.rivals]), np.zeros(len(positions))
        for share, roll in self._rolls:
            uniforms = roll(positions.repeat(racers.shape[1]), racers.ravel()).reshape(racers.shape)
            ratios += share * race.race_ratios(odds.mixtures, odds.shares, -np.log(uniforms))
        return ratios

    def total(self, positions: Ints) -> float:
        """The engines' statistic: the sum of -log(1 - u)."""
        return -sum(
            share * float(np.log1p(-roll(positions, self._ids[positions])).sum()) for share, roll in self._rolls
        )
