"""Contexts that never repeat.

A token's context is the shortest run of tokens just before it that has not come earlier in the reply. With none of
CONTEXT_MAX tokens or fewer, the token is neither marked nor scored. So no input reaches the PRF twice, which keeps
sampling unbiased and the evidence independent, however repetitive the text.
"""

from typing import TYPE_CHECKING

import numpy as np

from credid.watermark.arrays import Blocks, Flags, Ints, compiled
from credid.watermark.records import WatermarkError

if TYPE_CHECKING:
    from credid.watermark.text.tokenizer import Tokenizer
    from credid.watermark.text.vocabulary import Vocabulary

# A context and its token fill one AES block exactly as they are, with no hash between: six fields of 21 bits.
CONTEXT_MAX = 5
FIELD_BITS = 21
VOCAB_MAX = (1 << FIELD_BITS) - 1
NO_TOKEN = -1


class Tokens:
    """A tokenised text, with what is needed to find contexts as if a reply began at any of its tokens."""

    def __init__(self, ids: Ints, tokenizer: "Tokenizer | None" = None) -> None:
        self.ids, self.tokenizer = np.ascontiguousarray(ids, np.int32), tokenizer
        self._earlier = np.full((len(ids), CONTEXT_MAX), -1, np.int32)
        latest = np.zeros(self.ids.max(initial=0) + 1, np.int32)
        _link_runs(self.ids, self._earlier, latest, np.zeros(len(ids), np.int64))

    def __len__(self) -> int:
        return len(self.ids)

    @property
    def vocabulary(self) -> "Vocabulary":
        if self.tokenizer is None:
            raise WatermarkError("these tokens came without their tokenizer, so their spelling is unknown")
        return self.tokenizer.vocabulary

    def recent_runs(self, within: int) -> Flags:
        """[token, length - 1]: whether the run of that length before the token also began this little earlier."""
        recent: Flags = self._earlier >= np.maximum(np.arange(len(self)) - within, 0)[:, None]
        return recent

    def contexts(self, start: int, stop: int, *, with_token: bool = False) -> tuple[Ints, Blocks]:
        """The position of each token before `stop` that a reply beginning at `start` would mark, and its context.

        A context comes as the PRF's input: alone, or with the token that follows it.
        """
        if not 0 <= start <= stop <= len(self):
            raise IndexError(f"tokens {start} to {stop} are not within the text's {len(self)}")
        positions, blocks = np.empty(stop - start, np.int64), np.zeros((stop - start, 2), np.uint64)
        count = _contexts(self.ids, self._earlier, start, with_token, positions, blocks)
        return positions[:count], blocks[:count]


def next_contexts(replies: Ints) -> tuple[Blocks, Ints]:
    """The context block of the next token of each reply [row, token], and its length: 0 where there is none."""
    blocks, lengths = np.zeros((len(replies), 2), np.uint64), np.zeros(len(replies), np.int64)
    _next_contexts(np.ascontiguousarray(replies, np.int32), blocks, lengths)
    return blocks, lengths


def with_tokens(contexts: Blocks, tokens: Ints) -> Blocks:
    blocks = contexts.copy()
    blocks[:, 0] |= (tokens + 1).astype(np.uint64)
    return blocks


@compiled
def _pack(ids: Ints, position: int, length: int, block: Blocks) -> None:
    """Three fields a word, lowest first: the token, then its context backwards. Each holds id + 1, or 0 for none."""
    for back in range(1, length + 1):
        block[back // 3] |= np.uint64((ids[position - back] + 1) << (FIELD_BITS * (back % 3)))


@compiled
def _next_contexts(replies: Ints, blocks: Blocks, lengths: Ints) -> None:
    rows, end = replies.shape
    for row in range(rows):
        reply = replies[row]
        repeated = 0
        for other in range(1, end):
            run = 0
            while run < other and run < CONTEXT_MAX and reply[other - 1 - run] == reply[end - 1 - run]:
                run += 1
            if run > repeated:
                repeated = run
        if repeated < end and repeated < CONTEXT_MAX:
            lengths[row] = repeated + 1
            _pack(reply, end, repeated + 1, blocks[row])


@compiled
def _link_runs(ids: Ints, earlier: Ints, latest: Ints, groups: Ints) -> None:
    """Fill earlier[token, length - 1]: where the run of that length before the token last began.

    Tokens that follow the same run are a group, linked backwards. Each group is split by the token one further back.
    That is linear, and unlike a hash table it cannot be made quadratic by a crafted text.
    """
    group = 0
    for length in range(1, CONTEXT_MAX + 1):
        shorter_groups = group
        for last in range(len(ids) - 1, length - 1, -1):
            group += 1
            position = last
            while position >= length and groups[position] <= shorter_groups:
                token = ids[position - length]
                later = latest[token]
                if groups[later] == group and ids[later - length] == token:
                    earlier[later, length - 1] = position - length
                latest[token], groups[position] = position, group
                position = position - 1 if length == 1 else earlier[position, length - 2] + length - 1


@compiled
def _contexts(ids: Ints, earlier: Ints, start: int, with_token: bool, positions: Ints, blocks: Blocks) -> int:
    count = 0
    for position in range(start + 1, start + len(positions)):
        for length in range(1, CONTEXT_MAX + 1):
            if earlier[position, length - 1] < start:
                positions[count], blocks[count, 0] = position, ids[position] + 1 if with_token else 0
                _pack(ids, position, length, blocks[count])
                count += 1
                break
    return count
