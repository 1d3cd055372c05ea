"""The baselines' keyed randomness: for each context, an endless vector of independent 16-bit levels.

Their papers seed a framework's generator with a hash of the last few tokens. This is the same thing from AES.
"""

import numpy as np

from credid.watermark.arrays import Blocks, Floats, Ints, compiled
from credid.watermark.prf import Prf
from credid.watermark.text.contexts import FIELD_BITS

CONTEXT_MAX = 4
PER_BLOCK = 8


def pack_contexts(runs: Ints) -> Blocks:
    """[row, token] -> [row, 2]. The low half of the second word is left free, to number the vector's blocks."""
    blocks = np.zeros((len(runs), 2), np.uint64)
    for index, column in enumerate(runs.T.astype(np.uint64)):
        blocks[:, index // 3] |= column << np.uint64(FIELD_BITS * index if index < 3 else 32)
    return blocks


class Levels:
    def __init__(self, key: bytes, purpose: str) -> None:
        self._prf = Prf(key, purpose)

    def blocks(self, contexts: Blocks, numbers: Ints) -> Ints:
        """[row, any, PER_BLOCK]: the blocks `numbers` [row or 1, any] of each context's vector."""
        inputs = np.empty((len(contexts), numbers.shape[1], 2), np.uint64)
        inputs[:, :, 0] = contexts[:, :1]
        np.bitwise_or(contexts[:, 1:], numbers.astype(np.uint64), out=inputs[:, :, 1])
        return self._prf(inputs).view("<u2").reshape(*inputs.shape[:2], PER_BLOCK)

    def at(self, contexts: Blocks, indices: Ints) -> Ints:
        """[row, any]: the levels at `indices` [row, any]."""
        blocks = self.blocks(contexts, indices // PER_BLOCK)
        return np.take_along_axis(blocks, (indices % PER_BLOCK)[:, :, None], 2)[:, :, 0]

    def run(self, contexts: Blocks, first: int, count: int) -> Ints:
        """[row, count]: the levels from `first` on."""
        numbers = np.arange(first // PER_BLOCK, (first + count) // PER_BLOCK + 1)
        levels = self.blocks(contexts, numbers[None]).reshape(len(contexts), len(numbers) * PER_BLOCK)
        return levels[:, first % PER_BLOCK :][:, :count]

    def choose(self, contexts: Blocks, choices: int) -> Ints:
        """[row]: one of `choices` for each context."""
        return self.run(contexts, 0, 1)[:, 0].astype(np.int64) % choices


@compiled
def add_scores(totals: Floats, levels: Ints, scores: Floats, shift: int) -> None:
    for index in range(len(totals)):
        totals[index] += scores[levels[index] >> shift]
