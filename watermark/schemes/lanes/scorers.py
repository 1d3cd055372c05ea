"""Reading `lanes`: every lane is tried, so the cost does not depend on how many replies an epoch has had."""

import threading
from collections.abc import Mapping
from functools import cache, lru_cache
from weakref import WeakKeyDictionary

import numpy as np

from credid.watermark.arrays import Floats, Ints, Words, compiled
from credid.watermark.interface import Scorer
from credid.watermark.records import SeedSpace, Weighting
from credid.watermark.schemes.lanes import dice
from credid.watermark.schemes.lanes.dice import mixed
from credid.watermark.text.contexts import Tokens
from credid.watermark.weights import race
from credid.watermark.weights.fitted import fitted
from credid.watermark.weights.odds import Weights
from credid.watermark.weights.table import expected_surprises

SHARES: Mapping[Weighting, float] = {"table": 1 / 4, "proxy": 1 / 2, "model": 1 / 4}
OPENING_TOKENS = 7  # at a text's start, so many are seldom marked
_LEVEL_BITS = 11
# A text's contexts and grades, which every epoch shares.
_prepared: WeakKeyDictionary[Tokens, tuple[dice.Contexts, Ints]] = WeakKeyDictionary()


@cache
def _bank() -> Floats:
    return race.level_ratios(fitted().grade_mixtures, 1 << _LEVEL_BITS)


@lru_cache(128)
def _steps(lanes: int) -> Words:
    return dice.lane_steps(np.arange(lanes))


@lru_cache(1024)
def _dice(key: bytes, _thread: int) -> dice.Dice:
    return dice.Dice(key)


class TableScorer(Scorer):
    weighting: Weighting = "table"
    share = SHARES["table"]

    def __init__(self, tokens: Tokens, key: bytes, lanes: int) -> None:
        if tokens not in _prepared:
            _prepared[tokens] = dice.Contexts(tokens.ids, tokens.vocabulary), race.grades_of(expected_surprises(tokens))
        self._tokens, self._key, self._lanes = tokens, key, lanes
        (self._contexts, self._by_table), self._dice = _prepared[tokens], _dice(key, threading.get_ident())

    def decode(
        self, start: int, stop: int, space: SeedSpace, at_least: float, curve: int = 0
    ) -> list[tuple[int, float]]:
        """Only the best lane: replies share lanes, so a close second would name nothing else.

        Every curve is tried, as that costs little. A long reply with few choices stands out only on the cautious one.
        """
        positions, secrets, classes = self._draws(start, stop)
        totals = np.zeros((len(race.CURVES), self._lanes), np.float32)
        _add_lanes(_bank(), self._grades(positions), secrets + classes, _steps(self._lanes), totals)
        best = int(totals.argmax())
        return [(best % self._lanes, float(totals.flat[best]))] if totals.flat[best] >= at_least else []

    def log_ratios(self, start: int, stop: int, seed: int) -> Floats:
        positions, secrets, classes = self._draws(start, stop)
        ratios = np.zeros((len(race.CURVES), stop - start))
        if len(positions):
            ratios[:, positions - start] = self._ratios(positions, secrets + dice.lane_steps(np.array([seed])), classes)
        return ratios

    def weighted(self, weights: Weights) -> Scorer:
        return _ForecastScorer(self._tokens, self._key, self._lanes, weights)

    def _draws(self, start: int, stop: int) -> tuple[Ints, Words, Words]:
        """The tokens that are read: their positions, their contexts' secrets, and their classes."""
        inside, contexts = self._contexts.between(start, stop)
        positions = self._contexts.positions[inside]
        kept = slice(positions.searchsorted(OPENING_TOKENS), None)
        return positions[kept], self._dice.secrets(contexts[kept]), self._contexts.classes[inside][kept]

    def _grades(self, positions: Ints) -> Ints:
        return self._by_table[positions]

    def _ratios(self, positions: Ints, states: Words, classes: Words) -> Floats:
        grades, levels = self._grades(positions), mixed(states + classes) >> np.uint64(64 - _LEVEL_BITS)
        return np.where(grades == race.UNGRADED, 0, _bank()[:, grades, levels])


class _ForecastScorer(TableScorer):
    def __init__(self, tokens: Tokens, key: bytes, lanes: int, weights: Weights) -> None:
        super().__init__(tokens, key, lanes)
        self._weights, self.weighting, self.share = weights, weights.weighting, SHARES[weights.weighting]

    def _grades(self, positions: Ints) -> Ints:
        return self._weights.grades(positions)

    def _ratios(self, positions: Ints, states: Words, classes: Words) -> Floats:
        mixtures, rivals, shares = self._weights.at(positions)
        racers = np.column_stack([classes, self._weights.vocabulary.classes[rivals]])
        rolls = mixed((states[:, None] + racers).ravel()).reshape(racers.shape) >> np.uint64(64 - dice.DIE_BITS)
        waits = -np.log1p(-(rolls * 2.0**-dice.DIE_BITS))
        return race.log_ratios_on_curves(race.race_ratios(mixtures, shares, waits))


@compiled
def _add_lanes(bank: Floats, grades: Ints, states: Words, steps: Words, totals: Floats) -> None:
    for token in range(len(states)):
        if grades[token] >= 0:
            for lane in range(len(steps)):
                level = mixed(states[token] + steps[lane]) >> np.uint64(64 - _LEVEL_BITS)
                for curve in range(len(bank)):
                    totals[curve, lane] += bank[curve, grades[token], level]
