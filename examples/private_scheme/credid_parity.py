"""`parity`: a keyed hash of each pair of tokens guesses one of the seed's bits. Right guesses are favoured."""

import hmac
import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from credid.watermark import Epoch, LanguageModel, Marker, Scheme, Scorer, SeedSpace, WatermarkError
from credid.watermark.arrays import Floats, Ints
from credid.watermark.text.contexts import Tokens

if TYPE_CHECKING:
    from torch import Tensor

_CANDIDATES = 32
_BIAS = 4.0
# Marked tokens guess right about 85% of the time, and others 50%. So on unmarked text, the ratio's mean is 1.
_RIGHT, _WRONG = math.log(0.85 / 0.5), math.log(0.15 / 0.5)


def _guess(epoch: Epoch, previous: int, token: int) -> tuple[int, int]:
    """A place in the seed, and a bit."""
    digest = hmac.digest(epoch.key, f"parity/1 {previous} {token}".encode(), "sha256")
    return int.from_bytes(digest[:8]) % epoch.bits, digest[8] & 1


class ParityScheme(Scheme):
    needs_model = False

    def resolve_params(self, params: Mapping[str, Any], bits: int) -> dict[str, Any]:
        if params:
            raise WatermarkError("parity has no parameters")
        return {}

    def marker(self, epoch: Epoch, seeds: Sequence[int], *, sampling: bool, model: LanguageModel | None) -> Marker:
        def mark(replies: Ints, scores: "Tensor") -> "Tensor":
            if replies.shape[1]:
                for row, tokens in enumerate(scores.topk(_CANDIDATES).indices.tolist()):
                    guesses = {token: _guess(epoch, replies[row, -1], token) for token in tokens}
                    right = [token for token, (place, bit) in guesses.items() if seeds[row] >> place & 1 == bit]
                    scores[row, right] += _BIAS
            return scores

        return mark

    def read(self, texts: Sequence[Tokens], epochs: Sequence[Epoch], model: LanguageModel | None) -> list[list[Scorer]]:
        return [[_ParityScorer(tokens.ids.tolist(), epoch) for epoch in epochs] for tokens in texts]


class _ParityScorer(Scorer):
    def __init__(self, ids: list[int], epoch: Epoch) -> None:
        self._ids, self._epoch = ids, epoch

    def decode(
        self, start: int, stop: int, space: SeedSpace, at_least: float, curve: int = 0
    ) -> list[tuple[int, float]]:
        counts = np.zeros((self._epoch.bits, 2))
        for place, bit in self._guesses(start, stop).values():
            counts[place, bit] += 1
        by_bit = _RIGHT * counts + _WRONG * counts[:, ::-1]
        majority = sum(int(bit) << place for place, bit in enumerate(by_bit.argmax(1)))
        scored = [
            (seed, float(sum(by_bit[place, seed >> place & 1] for place in range(self._epoch.bits))))
            for seed in space.listed or [majority]
        ]
        return sorted((pair for pair in scored if pair[1] >= at_least), key=lambda pair: -pair[1])[:2]

    def log_ratios(self, start: int, stop: int, seed: int) -> Floats:
        ratios = np.zeros((1, stop - start))
        for position, (place, bit) in self._guesses(start, stop).items():
            ratios[0, position - start] = _RIGHT if seed >> place & 1 == bit else _WRONG
        return ratios

    def _guesses(self, start: int, stop: int) -> dict[int, tuple[int, int]]:
        """By position. A pair counts once: its repeats would be the same evidence again."""
        first_seen = {(self._ids[at - 1], self._ids[at]): at for at in range(stop - 1, start, -1)}
        return {at: _guess(self._epoch, *pair) for pair, at in first_seen.items()}
