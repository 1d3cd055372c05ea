"""The tokens that a batch's rows may still take, kept on the device of their scores.

A GPU is never asked how many they are, since the host would have to wait for the answer. A CPU costs nothing to ask.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

FEW = 8  # times fewer than the vocabulary, candidates are worth listing
# A CPU's arrays should stay in its cache. A GPU's must fit in the memory that an engine leaves free.
_SLAB_SCORES_ON_CPU, _SLAB_SCORES = 1 << 18, 1 << 24


class Candidates(NamedTuple):
    scores: Tensor  # [row, candidate], in float32; -inf for one that is ruled out
    tokens: Tensor | None = None  # [row, candidate]; None where they are the whole vocabulary

    def tokens_at(self, places: Tensor) -> Tensor:
        return places if self.tokens is None else self.tokens.gather(1, places)

    def spread(self, width: int) -> Tensor:
        """[row, vocab]: the scores."""
        if self.tokens is None:
            return self.scores
        nothing = self.scores.new_full((len(self.scores), width), -torch.inf)
        return nothing.scatter_reduce_(1, self.tokens, self.scores, "amax")  # padding may repeat a token


def possible(scores: Tensor) -> Candidates:
    """Of scores [row, vocab], which top-k and top-p may have cut."""
    scores = scores.detach().float()
    if not scores.is_cpu:
        return Candidates(scores)
    left = scores.numpy() > -np.inf
    if not 0 < np.count_nonzero(left) * FEW <= left.size:
        return Candidates(scores)
    rows, tokens = np.divmod(np.flatnonzero(left), left.shape[1])
    places = np.arange(len(rows)) - rows.searchsorted(rows)
    shape = len(left), places.max() + 1
    listed, kept = np.zeros(shape, np.int64), np.full(shape, -np.inf, np.float32)
    listed[rows, places], kept[rows, places] = tokens, scores.numpy()[rows, tokens]
    return Candidates(torch.from_numpy(kept), torch.from_numpy(listed))


def slabs(rows: int, scores: Tensor) -> Iterator[slice]:
    """So many rows like those of `scores`, in runs that are each worked on at once."""
    step = max((_SLAB_SCORES_ON_CPU if scores.is_cpu else _SLAB_SCORES) // scores.shape[1], 1)
    return (slice(first, first + step) for first in range(0, rows, step))


def beside(scores: Tensor, array: NDArray[Any]) -> Tensor:
    """A small array on the device of `scores`, without waiting for the work that is queued there."""
    return torch.from_numpy(array).to(scores.device, non_blocking=scores.is_cuda)
