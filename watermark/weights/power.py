"""The chance that a mark would have been found in a text, had it been a chat model's marked reply."""

import math
from functools import cache

import numpy as np

from credid.watermark.arrays import Floats
from credid.watermark.weights import race
from credid.watermark.weights.fitted import fitted

_LEVELS = 2048
_SCALES_UP_TO = 4  # a text that is further from enough says little about its own kind


@cache
def gains_by_grade() -> Floats:
    """[grade]: the nats that a marked token gives on average. The last entry is for an ungraded one."""
    ratios = race.level_ratios(fitted().grade_mixtures, _LEVELS)[0].astype(float)
    return np.append((np.exp(ratios) * ratios).mean(1), 0)


def expected_evidence(surprises: Floats) -> float:
    """Nats, by the table, if every token were marked. No key plays a part."""
    return float(gains_by_grade()[race.grades_of(surprises)].sum())


def power(expected: float, needed: float, *, with_proxy: bool) -> float:
    """A logistic curve in log(expected / needed), fitted to replies of every length."""
    offset, slope = fitted().power["proxy" if with_proxy else "table"]
    return 1 / (1 + math.exp(-offset) * math.pow(needed / max(expected, 1e-3), slope))


def proxy_gain() -> float:
    """How many times the table's evidence the proxy finds, where each has a power of one half."""
    (with_proxy, steep), (without, gentle) = fitted().power["proxy"], fitted().power["table"]
    return math.exp(with_proxy / steep - without / gentle)


def words_needed(words: int, expected: float, needed: float, *, with_proxy: bool) -> int:
    """About how many would give a power of one half: of this kind of text, or else of ordinary prose."""
    offset, slope = fitted().power["proxy" if with_proxy else "table"]
    enough = needed * math.exp(-offset / slope)
    ordinary = enough / fitted().nats_per_word
    alike = words * enough / expected if expected * _SCALES_UP_TO > enough else 0
    return 10 * math.ceil(max(ordinary, alike) / 10)
