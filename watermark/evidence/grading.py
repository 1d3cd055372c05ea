"""What the vendor's model says of each token: how likely it was, and which likely rivals it beat.

The reader knows neither the prompt nor how the reply was decoded, so the decoding is estimated from the text. The key
plays no part in that, so it costs the p-value nothing.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from credid.watermark.arrays import Flags, Floats, Ints
from credid.watermark.interface import Forecast

LEADERS = 12  # tokens that a forecast lists at each position
RIVALS = 3
_TEMPERATURES = (0.4, 0.7, 1.0)  # a bias under greedy decoding acts like the lowest
_REPETITION_PENALTIES = (0.0, 0.75, 1.5)
_NARROW_TOP_K = 5
_LOG_PROB_MIN = -50.0
_CUT_BLUR = 0.3  # nats by which the missing prompt may move a token across the cut
_STRAY_SHARE = 0.2  # tokens that no decoding explains: edits, and errors of the forecast
_FIT_NATS = 4.0  # decodings that fit within about this much are averaged
_TRUST_IN_STRAY, _TRUST_AFTER_STRAY = 0.17, 0.4  # an edit also spoils the next token's context


class Grading(NamedTuple):
    own: Floats  # [token]: its probability when it was drawn
    trust: Floats  # [token]: from 0 to 1, how far it looks unedited
    rivals: Ints  # [token, RIVALS]
    rival_probs: Floats  # [token, RIVALS]: 0 where there is no rival


def gradings(run: Ints, forecast: Forecast, first: int) -> tuple[Grading, Grading]:
    """Of run[first:], where first >= 1: supposing a narrow top-k, and supposing none."""
    own, leaders, leading = (part[first - 1 :] for part in forecast)
    tokens: Ints = np.column_stack([run[first:], leaders])
    # fmax also takes the place of a NaN, which half precision can give.
    log_probs = np.fmax(np.column_stack([own, leading]).astype(np.float64), _LOG_PROB_MIN)
    log_probs[:, 1:][leaders == run[first:, None]] = -np.inf
    seen = _seen_before(run, tokens, first)
    return _grading(tokens, log_probs, seen, narrow=True), _grading(tokens, log_probs, seen, narrow=False)


def _seen_before(run: Ints, tokens: Ints, first: int) -> Flags:
    earliest = np.full(max(run.max(), tokens.max()) + 1, len(run))
    known, positions = np.unique(run, return_index=True)
    earliest[known] = positions
    seen: Flags = earliest[tokens] < np.arange(first, len(run))[:, None]
    return seen


def _grading(tokens: Ints, log_probs: Floats, seen: Flags, *, narrow: bool) -> Grading:
    """Arrays are [token, candidate], and the first candidate is the token itself."""
    decodings = [
        _decoded(log_probs, penalty * seen, temperature, narrow=narrow)
        for temperature, penalty in product(_TEMPERATURES, _REPETITION_PENALTIES)
    ]
    probs, own = map(np.stack, zip(*decodings, strict=True))
    stray = _STRAY_SHARE * np.exp(log_probs[:, 0])
    fits = np.log((1 - _STRAY_SHARE) * probs[:, :, 0] + stray).sum(1)
    weights = np.exp((fits - fits.max()) / _FIT_NATS)
    probs, own = (np.average(each, 0, weights) for each in (probs, own))
    intact = np.minimum(probs[:, 0] / ((1 - _STRAY_SHARE) * probs[:, 0] + stray), 1)
    trust = _TRUST_IN_STRAY + (1 - _TRUST_IN_STRAY) * intact
    trust[1:] *= _TRUST_AFTER_STRAY + (1 - _TRUST_AFTER_STRAY) * intact[:-1]
    order = 1 + np.argsort(-probs[:, 1:], 1, kind="stable")[:, :RIVALS]
    return Grading(own, trust, np.take_along_axis(tokens, order, 1), np.take_along_axis(probs, order, 1))


def _decoded(log_probs: Floats, penalties: Floats, temperature: float, *, narrow: bool) -> tuple[Floats, Floats]:
    """Each candidate's probability under one decoding, and the token's own, given that it did make the cut."""
    logits = log_probs - penalties
    masses = np.exp(logits / temperature)
    if narrow:
        cuts = np.sort(logits, 1)[:, -_NARROW_TOP_K - 1 : -_NARROW_TOP_K + 1].mean(1, keepdims=True)
        kept, tail = masses * (1 + np.tanh((logits - cuts) / (2 * _CUT_BLUR))) / 2, 0.0
    else:
        probs = np.exp(log_probs)
        kept, tail = masses, np.maximum(1 - probs.sum(1), 0) * probs[:, -2:].max(1) ** (1 / temperature - 1)
    others = kept[:, 1:].sum(1) + tail
    return kept / (kept[:, 0] + others)[:, None], masses[:, 0] / (masses[:, 0] + others)
