"""The keyed randomness of `lanes`. This is stored format, and test vectors pin it.

A token's context is the last CONTEXT_BYTES folded bytes before it, and how often the reply has had those already, so
no context comes twice. AES turns it into a secret word. A class's die is output number `lane` of SplitMix64 (Steele,
Lea and Flood, 2014), seeded with that word plus the class. All secrecy is in the AES block, of which a step needs one.
The generator only spreads it over a vocabulary, in a few operations that any tensor library has.
"""

from collections.abc import Iterable

import numpy as np

from credid.watermark.arrays import Blocks, Ints, Words, compiled
from credid.watermark.prf import Prf
from credid.watermark.text.vocabulary import Kind, Vocabulary

CONTEXT_BYTES = 12
GAMMA = 0x9E3779B97F4A7C15
ROUNDS = ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB))  # shift and multiplier
LAST_SHIFT = 31
DIE_BITS = 53
_PURPOSE = "lanes/1"
_NUMBER, _STOP, _OTHER = int(Kind.NUMBER), int(Kind.STOP), int(Kind.OTHER)


class Dice:
    """One instance serves one thread."""

    def __init__(self, key: bytes) -> None:
        self._prf = Prf(key, _PURPOSE)

    def secrets(self, contexts: Blocks) -> Words:
        return self._prf(contexts)[:, 0].copy()

    def state(self, context: bytes, lane: int) -> int:
        """The generator's state but for the class."""
        return (int.from_bytes(self._prf.one(context)[:8], "little") + (lane + 1) * GAMMA) % 2**64


def lane_steps(lanes: Ints) -> Words:
    """What each lane adds to the generator's state."""
    return (np.asarray(lanes, np.uint64) + np.uint64(1)) * np.uint64(GAMMA)


@compiled
def mixed(state: Words) -> Words:
    """SplitMix64's output for a state, or for each of an array of them."""
    state = (state ^ (state >> np.uint64(ROUNDS[0][0]))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(ROUNDS[1][0]))) * np.uint64(0x94D049BB133111EB)
    return state ^ (state >> np.uint64(LAST_SHIFT))


class Trail:
    """The context of a reply's next token, kept up as the reply grows, so that a step's cost does not."""

    def __init__(self, vocabulary: Vocabulary) -> None:
        self._vocabulary = vocabulary
        self.length, self.after_number = 0, False
        self._tail = bytes(CONTEXT_BYTES)  # newest first
        self._counts: dict[bytes, int] = {}

    def extend(self, tokens: Iterable[int]) -> None:
        vocabulary = self._vocabulary
        for token in tokens:
            known = min(token, len(vocabulary.kinds) - 1)
            kind = vocabulary.kinds.item(known)
            if kind == _OTHER or (kind == _STOP and not self.after_number):
                self._counts[self._tail] = self._counts.get(self._tail, 0) + 1
                folded = vocabulary.folded[vocabulary.bounds[known] : vocabulary.bounds[known + 1]].tobytes()
                self._tail = (folded[::-1] + self._tail)[:CONTEXT_BYTES]
            self.length, self.after_number = self.length + 1, kind == _NUMBER

    def context(self) -> bytes:
        return self._tail + self._counts.get(self._tail, 0).to_bytes(4, "little")


class Contexts:
    """Of a text's tokens that are not silent."""

    def __init__(self, ids: Ints, vocabulary: Vocabulary) -> None:
        ids = vocabulary.known(ids)
        positions, tails = np.empty(len(ids), np.int64), np.empty((len(ids), 2), np.uint64)
        count = _tails(ids, vocabulary.kinds, vocabulary.folded, vocabulary.bounds, positions, tails)
        self.positions, self._tails = positions[:count], tails[:count]
        self.classes = vocabulary.classes[ids[self.positions]]
        # Sorted, since a crafted text can make a hash table quadratic.
        self._earlier = np.full(count, -1)
        _link(self._tails, np.lexsort(self._tails.T), self._earlier)

    def between(self, start: int, stop: int) -> tuple[slice, Blocks]:
        """Which of `positions` lie there, and their contexts in a reply that begins at token `start`."""
        first, last = self.positions.searchsorted((start, stop)).tolist()
        blocks = self._tails[first:last].copy()
        _count(self._earlier[first:last] - first, blocks)
        return slice(first, last), blocks


@compiled
def _tails(ids: Ints, kinds: Ints, folded: Ints, bounds: Ints, positions: Ints, tails: Blocks) -> int:
    """A block holds the bytes newest first, with zeros before the reply's start, and then a count of 32 bits."""
    count, low, high = 0, np.uint64(0), np.uint64(0)
    kept = np.uint64((1 << 8 * (CONTEXT_BYTES - 8)) - 1)
    for position in range(len(ids)):
        kind = kinds[ids[position]]
        if kind == _OTHER or (kind == _STOP and not (position and kinds[ids[position - 1]] == _NUMBER)):
            positions[count], tails[count, 0], tails[count, 1] = position, low, high
            count += 1
            for at in range(bounds[ids[position]], bounds[ids[position] + 1]):
                high = (high << np.uint64(8) | low >> np.uint64(56)) & kept
                low = low << np.uint64(8) | np.uint64(folded[at])
    return count


@compiled
def _link(tails: Blocks, order: Ints, earlier: Ints) -> None:
    for rank in range(1, len(order)):
        this, last = order[rank], order[rank - 1]
        if tails[this, 0] == tails[last, 0] and tails[this, 1] == tails[last, 1]:
            earlier[this] = last


@compiled
def _count(earlier: Ints, blocks: Blocks) -> None:
    for index in range(len(blocks)):
        if earlier[index] >= 0:
            blocks[index, 1] = blocks[earlier[index], 1] + np.uint64(1 << 32)
