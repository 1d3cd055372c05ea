"""What dice say about a token, as likelihood ratios whose mean is 1 on text made without the key.

Gumbel-max sampling is a race. A die v gives its candidate the wait -log(1 - v), and the shortest wait over probability
wins. Without the key, waits are independent and exponential with mean 1. With it, a winner of probability p has a wait
with mean p, and a rival of probability q must have waited more than q/p times as long. We know neither p nor q, so
every ratio is a mixture over their possible values.
"""

import numpy as np

from credid.watermark.arrays import Floats, Ints

CHANCES = np.array([1, 0.9, 0.75, 0.6, 0.45, 0.32, 0.2, 0.11, 0.05, 0.015])  # values of p. At 1, dice say nothing.
SHARES = np.array([0, 0.12, 0.3, 0.55, 0.8, 1])  # values of q, as shares of 1 - p
RIVALS = 3
SURPRISE_MAX = 3.0  # nats; a token is graded by the surprise expected of it, up to this
_GRADE_EDGES = np.array([0.06, 0.15, 0.28, 0.45, 0.65, 0.9, 1.25, 1.7])
GRADES = len(_GRADE_EDGES)
UNGRADED = -1
CURVES = (1.0, 0.45)  # the share of tokens that edits have spared, on each curve


def grades_of(surprises: Floats) -> Ints:
    return _GRADE_EDGES.searchsorted(surprises) - 1


def surprises_of(mixtures: Floats) -> Floats:
    """[token, chance] -> [token]."""
    surprises: Floats = mixtures @ np.minimum(-np.log(CHANCES), SURPRISE_MAX)
    return surprises


def level_ratios(mixtures: Floats, levels: int) -> Floats:
    """[grade, chance] -> [curve, grade, level]: log ratios of a winner's die alone. The first level is the luckiest."""
    left = np.linspace(1, 0, levels + 1) ** (1 / CHANCES[:, None])
    return log_ratios_on_curves(mixtures @ (-levels * np.diff(left))).astype(np.float32)


def race_ratios(mixtures: Floats, shares: Floats, waits: Floats) -> Floats:
    """[token]: the ratio of the winner's and the rivals' waits [token, 1 + rival] together.

    `mixtures` is [token, chance] and `shares` [token, rival, share]. Given the winner's wait, a rival's factor has
    a mean of 1.
    """
    outwaited = waits[:, :1] * (1 / CHANCES - 1)
    least = outwaited[:, :, None, None] * SHARES
    factors = np.where(waits[:, None, 1:, None] >= least, np.exp(np.minimum(least, 50)), 0)
    ratios: Floats = (mixtures * np.exp(-outwaited) / CHANCES * (factors * shares[:, None]).sum(3).prod(2)).sum(1)
    return ratios


def log_ratios_on_curves(ratios: Floats) -> Floats:
    """[...] -> [curve, ...]. Rounded down to a binary grid: the mean stays at most 1, and sums are exact in float32."""
    spared = np.stack([1 + share * (ratios - 1) for share in CURVES])
    rounded: Floats = np.floor(np.log(np.maximum(spared, 1e-300)) * 4096) / 4096
    return rounded
