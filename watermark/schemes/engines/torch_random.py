"""What torch's generator draws on a CPU, without torch: a Mersenne Twister on the low 32 bits of the seed."""

import threading

import numpy as np

from credid.watermark.arrays import Ints, compiled

_twisters = threading.local()  # to make one costs more than a green list


def words(seed: int, count: int) -> Ints:
    if not hasattr(_twisters, "own"):
        _twisters.own = np.random.RandomState()
    _twisters.own.seed(seed & 0xFFFFFFFF)
    drawn: Ints = _twisters.own.randint(2**32, size=count, dtype=np.uint32)
    return drawn


def permutation(seed: int, size: int, first: int) -> Ints:
    """The first so many entries of `torch.randperm(size)`."""
    entries = np.arange(size, dtype=np.int32)
    _shuffle(words(seed, first), entries)
    return entries[:first]


@compiled
def _shuffle(drawn: Ints, entries: Ints) -> None:
    for at in range(len(drawn)):
        word, left = np.int64(drawn[at]), len(entries) - at
        other = at + word - np.int64(word / left) * left  # exact at these sizes, and quicker than a remainder
        entries[at], entries[other] = entries[other], entries[at]
