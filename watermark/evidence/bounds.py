"""From likelihood ratios to p-values and confidence.

Fix a seed, a reading, a tier, a curve and the token where the reply begins. On a text made without the key, the
running product of ratios then has mean at most 1, so the chance that it *ever* reaches R is at most 1/R (Ville's
inequality): the end of a passage is free. Everything else is paid for, by a union bound over all of it, tried or not.
So no heuristic in the search can make a p-value unsound.
"""

import math
from collections.abc import Sequence

from credid.watermark.records import SeedSpace
from credid.watermark.weights.race import CURVES

PROMISING_LOG10_P = -3.0
LEAD_LOG10_P = -0.1  # the weakest evidence that can pass a model's gate
READINGS = 2  # as submitted, and with disguises removed
PASSES = 2  # a scorer's usual share of the bound is one in so many
# The bound is loose: people's texts of 100 to 400 tokens reach a gate about so many times less often than it allows.
_SLACK = 70
_LN10 = math.log(10)


def search_cost(start: int, tokens: int, curves: int, share: float = 1 / PASSES) -> float:
    """Nats to pay for one seed. The text's first token has half the prior weight, and the others share the rest."""
    return math.log(READINGS * curves * 2 * (tokens if start else 1) / share)


def log10_p(evidence: float, seeds: int) -> float:
    """The bound, given nats of log ratio net of `search_cost`, and how many seeds had the chance."""
    return min(0.0, (math.log(seeds) - evidence) / _LN10)


def evidence_needed(space: SeedSpace, bound: float) -> float:
    """The net nats at which a passage has a log10 p of `bound`, and is worth reporting.

    The best of all 2^bits seeds looks good on any text, though it is hardly ever an issued one. So a search of the
    whole space must also beat what chance gives there.
    """
    needed = math.log(space.issued) - bound * _LN10
    if space.listed is not None or bound > 0:
        return needed
    return max(needed, space.epoch.bits * math.log(2) + max(PROMISING_LOG10_P - bound, 0) * _LN10)


def price(seeds: int, bound: float, share: float | None = None) -> float:
    """The nats that an undisguised text must hold, with weights, to reach a log10 p of `bound` among so many seeds."""
    return math.log(seeds) - bound * _LN10 + search_cost(0, 1, len(CURVES), READINGS * (share or 1 / PASSES))


def gate_for(budget: float, epochs: int = 1) -> float:
    """The gate that about this share of unmarked texts pass, when each is searched under so many epochs."""
    if budget >= 1:
        return math.inf
    return min(math.log10(budget * _SLACK / max(epochs, 1)), LEAD_LOG10_P) if budget else -math.inf


def gate_evidence(space: SeedSpace, gate: float) -> float:
    """The net nats that pass a gate. It counts the seeds searched, since any of them can make a text look marked."""
    return (space.epoch.bits * math.log(2) if space.listed is None else math.log(space.issued)) - gate * _LN10


def confidences(scores: Sequence[float], space: SeedSpace, temperature: float) -> list[float]:
    """P(m|x) for each decoded seed, supposing that it was issued: the logistic of the paper's soft margin (Eq. 7).

    Where seeds are not listed, a rival counts by its chance of having been issued. Seeds that the decoder left out
    count with their mean ratio, 1.
    """
    share = 1.0 if space.listed is not None else min(1.0, space.issued / 2**space.epoch.bits)
    unseen = max(space.issued - 1 - share * (len(scores) - 1), 0)
    result = []
    for rank, score in enumerate(scores):
        rivals = [(share, other) for index, other in enumerate(scores) if index != rank] + [(unseen, 0.0)]
        odds = sum(weight * math.exp(min((other - score) / temperature, 500)) for weight, other in rivals)
        result.append(1 / (1 + odds**temperature))
    return result
