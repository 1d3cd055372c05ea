"""A forger who counts runs of tokens in a vendor's replies, and favours those that unmarked text has less often."""

import random
from collections.abc import Iterator

import numpy as np

from credid.toolkit.chat.stand_in import StandIn
from credid.watermark import Epoch, get_scheme
from credid.watermark.arrays import Floats, Ints

REPLY_TOKENS = 200
TRIAL_TOKENS = 1000  # the stand-in's own replies need about so many to be attributed
_ROWS = 100
_PRIOR_COUNT = 0.5
_FIELD_BITS = 14


def replies_of(
    stand_in: StandIn, epoch: Epoch | None, count: int, dice: random.Random, tokens: int = REPLY_TOKENS
) -> Ints:
    def batches() -> Iterator[Ints]:
        for first in range(0, count, _ROWS):
            rows, marker = min(_ROWS, count - first), None
            if epoch:
                scheme = get_scheme(epoch.scheme)
                seeds = [dice.randrange(scheme.shared_seeds(epoch.params) or 2**epoch.bits) for _ in range(rows)]
                marker = scheme.marker(epoch, seeds, sampling=True, model=None)
            yield stand_in.write(rows, tokens, dice, marker)

    return np.concatenate(list(batches()))


def _codes(runs: Ints) -> Ints:
    """[..., token] -> [...]: one number for each run of up to four tokens."""
    codes: Ints = (runs << _FIELD_BITS * np.arange(runs.shape[-1])).sum(-1)
    return codes


class _Counts:
    def __init__(self, replies: Ints, length: int) -> None:
        runs = _codes(np.lib.stride_tricks.sliding_window_view(replies, length, 1))
        self._known, self._counts = np.unique(runs, return_counts=True)

    def of(self, codes: Ints) -> Floats:
        at = np.minimum(self._known.searchsorted(codes), len(self._known) - 1)
        counts: Floats = self._counts[at] * (self._known[at] == codes) + _PRIOR_COUNT
        return counts


class RunForger:
    """With runs of 2 it learns word pairs. Runs of 4 are about what `lanes` keys its dice on."""

    def __init__(self, marked: Ints, plain: Ints, length: int, strength: float) -> None:
        self._marked, self._plain = _Counts(marked, length), _Counts(plain, length)
        self._length, self._strength = length, strength

    def __call__(self, replies: Ints, candidates: Ints) -> Floats:
        if replies.shape[1] < self._length - 1:
            return np.zeros(candidates.shape)
        codes = _codes(replies[:, 1 - self._length :])[:, None] + (candidates << _FIELD_BITS * (self._length - 1))
        lifts: Floats = self._strength * np.clip(np.log(self._marked.of(codes) / self._plain.of(codes)), -1, 1)
        return lifts
