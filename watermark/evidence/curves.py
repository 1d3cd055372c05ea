"""How much a `trellis` token's uniform u says: log likelihood ratios, laid out in the level table's order.

Gumbel-max sampling gives a token of probability p a u from Beta(1/p, 1), and an edited or unmarked token a uniform
one. Each curve is a mixture of those densities, so it has mean 1 on unmarked text whatever its weights. The weights
bear on sensitivity alone, and are no part of the stored format.
"""

import math
from collections.abc import Mapping
from functools import cache

import numpy as np

from credid.watermark.arrays import Floats, Ints
from credid.watermark.evidence.grading import Grading
from credid.watermark.prf import LEVELS, level_table

# Weight by p. The weight left over goes to the uniform density.
_MODEL_FREE = (
    {0.5: 0.2, 0.25: 0.2, 0.1: 0.1, 0.03: 0.04, 0.01: 0.01},  # the middle way, with which the search begins
    {0.4: 0.1, 0.22: 0.22, 0.1: 0.05},  # much edited
    {0.4: 0.2, 0.15: 0.2, 0.05: 0.2, 0.015: 0.15, 0.004: 0.05},  # wide sampling
)
# The second pass has a curve for each weight, with each probability of a token and then each of a rival.
_WEIGHTS = np.array([0.1, 0.2, 0.32, 0.45, 0.6, 0.75, 0.93])
_SURPRISES = np.array([0.15, 0.35, 0.6, 0.9, 1.3, 1.8, 2.4, 3.2, 4.2, 5.4])
_RIVAL_PROBS = np.array([0.1, 0.2, 0.35, 0.55, 0.8])
_POWERS = {1.1: 0.58, 0.55: 0.42}  # the model sees no prompt, so the real p was the estimate to some power
_RIVAL_WEIGHT = 0.8
_LEAST_SURPRISE, _LEAST_RIVAL_PROB = 0.05, 0.05  # below these, u says next to nothing
UNGRADED = -1


@cache
def model_free_bank() -> Floats:
    """[curve, offset + symbol]."""
    return np.stack([_curve(weights) for weights in _MODEL_FREE])


@cache
def graded_bank() -> Floats:
    """[1, grade * TABLE_LENGTH + offset + symbol], for tokens that the model has graded, and their rivals."""
    winners = [sum(share * _won(math.exp(-nats * power)) for power, share in _POWERS.items()) for nats in _SURPRISES]
    losers = [1 + _RIVAL_WEIGHT * (_lost(p) - 1) for p in _RIVAL_PROBS]
    return np.concatenate([_ratios(1 + weight * (each - 1)) for weight in _WEIGHTS for each in winners + losers])[None]


def grades_of(grading: Grading, unedited_share: float) -> Ints:
    """[token, 1 + rival]: which of the bank's curves reads each."""
    surprises = -np.log(grading.own)
    kinds = np.column_stack(
        [_nearest(_SURPRISES, surprises), len(_SURPRISES) + _nearest(_RIVAL_PROBS, grading.rival_probs)]
    )
    weights = _nearest(_WEIGHTS, unedited_share * grading.trust)
    telling = np.column_stack([surprises >= _LEAST_SURPRISE, grading.rival_probs >= _LEAST_RIVAL_PROB])
    return np.where(telling, weights[:, None] * (len(_SURPRISES) + len(_RIVAL_PROBS)) + kinds, UNGRADED)


def _nearest(steps: Floats, values: Floats) -> Ints:
    return np.searchsorted((steps[1:] + steps[:-1]) / 2, values)


def _won(p: float) -> Floats:
    """[level]: the density of u for a token of probability p that was drawn."""
    return LEVELS * np.diff((np.arange(LEVELS + 1) / LEVELS) ** (1 / p))


def _lost(p: float) -> Floats:
    """And for one that was not: the two together are uniform."""
    return (1 - p * _won(p)) / (1 - p)


def _curve(weights: Mapping[float, float]) -> Floats:
    density = np.full(LEVELS, 1 - sum(weights.values()))
    for p, weight in weights.items():
        density += weight * _won(p)
    return _ratios(density)


def _ratios(density: Floats) -> Floats:
    # Rounded down to a binary grid: the mean stays at most 1, and sums are exact in float32, in any order.
    ratios: Floats = (np.floor(np.log(density) * 1024) / 1024).astype(np.float32)[level_table()]
    return ratios
