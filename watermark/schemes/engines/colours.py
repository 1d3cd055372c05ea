"""Dice for a green list. A token's colour under one seed is one die, however often the text repeats the pair."""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from credid.watermark.arrays import Flags, Floats, Ints
from credid.watermark.schemes.engines.marks import NEVER, Dice, last_seen
from credid.watermark.text.contexts import FIELD_BITS
from credid.watermark.weights import race
from credid.watermark.weights.odds import Weights

_LEAST_RIVAL_PROB = 0.02
# A forecaster knows neither the prompt nor the decoding, so it is believed only in part, and never fully.
_TRUST, _SUREST_NATS = 0.7, 3.0


class Lists(NamedTuple):
    """A key's green lists, for one text."""

    vocab_size: int
    green_count: int
    unread: int  # tokens at the text's start that have no seed
    seeds: Callable[[Ints, Ints], Ints]  # of each token, had it stood at that position
    are_green: Callable[[Ints, Ints], Flags]  # for seeds and tokens


class _Bets(NamedTuple):
    positions: Ints
    seeds: Ints
    tokens: Ints
    greens: Flags
    chances: Floats  # of green, if the text is marked


class GreenDice(Dice):
    def __init__(self, ids: Ints, lists: Lists, bias: float) -> None:
        self._lists, self._bias, self._share = lists, bias, lists.green_count / lists.vocab_size
        seeds, self._greens = np.zeros(len(ids), np.int64), np.zeros(len(ids), np.bool_)
        read = np.arange(lists.unread, len(ids))
        seeds[read] = lists.seeds(read, ids[read])
        self._greens[read] = lists.are_green(seeds[read], ids[read])
        self.earlier, self._drift = last_seen(seeds << FIELD_BITS | ids, lists.unread), self._drifts(seeds)
        self.earlier[~self._are_keyed(seeds, ids)] = NEVER
        self._bets: dict[tuple[Weights, int], _Bets] = {}

    def by_chance(self, positions: Ints) -> Floats:
        chances = green_chances(self._share, self._bias)
        return self._ratios(self._greens[positions, None], chances, self._drift[positions, None])

    def by_weights(self, start: int, stop: int, weights: Weights) -> Floats:
        """A token that is chosen more often than forecast is likely green, and a rival that is passed over red."""
        ratios = np.ones(stop - start)
        if cells := [self._bets_in(weights, *cell) for cell in weights.cells(start, stop)]:
            bets = _Bets(*map(np.concatenate, zip(*cells, strict=True)))
            inside = np.flatnonzero((bets.positions >= start) & (bets.positions < stop))
            firsts = inside[last_seen((bets.seeds << FIELD_BITS | bets.tokens)[inside], 0) < 0]
            won = self._ratios(bets.greens[firsts], bets.chances[firsts], self._drifts(bets.seeds[firsts]))
            np.multiply.at(ratios, bets.positions[firsts] - start, won)
        return ratios

    def _bets_in(self, weights: Weights, cell: int, first: int, last: int) -> _Bets:
        """By position. Each die stands where its token is first chosen or, if it never is, first passed over."""
        if (weights, cell) not in self._bets:
            candidates, probs = weights.candidates(cell, first, last)
            counted = (probs >= _LEAST_RIVAL_PROB) | (np.arange(probs.shape[1]) == 0)
            counted[: max(self._lists.unread - first, 0)] = False
            ranks, rows = np.nonzero(counted.T)  # the chosen come first
            positions, tokens, probs = first + rows, candidates[rows, ranks], probs[rows, ranks]
            seeds, lift = self._lists.seeds(positions, tokens), math.exp(self._bias)
            others = (1 - probs) * (1 + self._share * (lift - 1))
            nats = self._bias * (ranks == 0) + np.log((probs + others) / (probs * lift + others))
            _, at, dice = np.unique(seeds << FIELD_BITS | tokens, return_index=True, return_inverse=True)
            odds = np.exp(np.clip(_TRUST * np.bincount(dice, nats), -_SUREST_NATS, _SUREST_NATS)) * self._share
            kept = np.flatnonzero(self._are_keyed(seeds[at], tokens[at]))
            kept = kept[np.argsort(positions[at[kept]], kind="stable")]
            at, chances = at[kept], (odds / (odds + 1 - self._share))[kept]
            greens = self._lists.are_green(seeds[at], tokens[at])
            self._bets[weights, cell] = _Bets(positions[at], seeds[at], tokens[at], greens, chances)
        return self._bets[weights, cell]

    def _are_keyed(self, seeds: Ints, tokens: Ints) -> Flags:
        """The seed 0 is the same under every key, and a token beyond the model's vocabulary is on no list."""
        keyed: Flags = (seeds != 0) & (tokens < self._lists.vocab_size)
        return keyed

    def _drifts(self, seeds: Ints) -> Floats:
        """A list has a fixed size, so the colours seen before under a seed move the next one's chance by this much."""
        order, seen = np.argsort(seeds, kind="stable"), np.empty(len(seeds))
        seen[order] = np.arange(len(seeds)) - seeds[order].searchsorted(seeds[order])
        drifts: Floats = seen / np.maximum(self._lists.vocab_size - seen, 1)
        return drifts

    def _ratios(self, greens: Flags, chances: Floats, drifts: Floats) -> Floats:
        green, red = chances / self._share, (1 - chances) / (1 - self._share)
        ratios: Floats = np.where(greens, green, red) / (1 + drifts * np.abs(green - red))
        return ratios


@lru_cache(64)
def green_chances(share: float, bias: float) -> Floats:
    """[chance]: that a chosen token is green, if two rivals of either colour had the rest of the probability."""
    lift, own = math.exp(bias), race.CHANCES[:, None]
    rivals = (1 - own) * np.array([1, (1 + lift) / 2, lift])
    colourings = np.array([(1 - share) ** 2, 2 * share * (1 - share), share**2])
    green, red = share * lift / (own * lift + rivals) @ colourings, (1 - share) / (own + rivals) @ colourings
    chances: Floats = green / (green + red)
    return chances
