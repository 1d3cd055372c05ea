"""Marking with `trellis`. Each candidate needs an AES block, so those that top-k and top-p left go to the host."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from credid.watermark.arrays import Blocks, Floats, Ints
from credid.watermark.interface import BIASED_TOKENS, FULL_BIAS_SURPRISE
from credid.watermark.prf import Prf, uniforms
from credid.watermark.schemes.candidates import Candidates, beside, possible
from credid.watermark.text.contexts import next_contexts, with_tokens

Replies = Ints | Sequence[Ints]  # [row, token], or each of its own length


class TrellisMarker:
    def __init__(self, prf: Prf, symbols: Ints, bias: float) -> None:
        self._prf, self._symbols, self._bias = prf, symbols, bias

    def choose(self, replies: Replies, candidates: Candidates) -> tuple[Ints, Ints]:
        """The rows that have a context, and the Gumbel-max winner of each."""
        contexts, lengths = _contexts(replies)
        left = ((candidates.scores > -torch.inf) & beside(candidates.scores, lengths[:, None] > 0)).nonzero().T
        listed = left[1] if candidates.tokens is None else candidates.tokens[left[0], left[1]]
        rows, tokens, scores = (each.cpu().numpy() for each in (left[0], listed, candidates.scores[left[0], left[1]]))
        if not len(rows):
            return rows, tokens
        noisy = scores - np.log(-np.log(self._uniforms(contexts, rows, tokens)))
        firsts = np.flatnonzero(np.diff(rows, prepend=-1))
        winners = [first + row.argmax() for first, row in zip(firsts, np.split(noisy, firsts[1:]), strict=True)]
        return rows[winners], tokens[winners]

    def sample(self, replies: Ints, scores: Tensor) -> Tensor:
        """Leave only the winner possible."""
        rows, tokens = (beside(scores, each) for each in self.choose(replies, possible(scores)))
        return scores.index_fill_(0, rows, -torch.inf).index_put_((rows, tokens), scores.new_zeros(()))

    def bias(self, replies: Replies, scores: Tensor) -> Tensor:
        """Nothing is sampled, so favour a high u, in step with the evidence that it will give."""
        contexts, lengths = _contexts(replies)
        leading = scores.topk(min(BIASED_TOKENS, scores.shape[1])).indices
        rows = np.repeat(np.arange(len(replies)), leading.shape[1])
        surprise = -np.log1p(-self._uniforms(contexts, rows, leading.cpu().numpy().ravel()))
        bias = self._bias * np.minimum(surprise / FULL_BIAS_SURPRISE, 1) * (lengths[rows] > 0)
        return scores.scatter_add_(1, leading, scores.new_tensor(bias).view_as(leading))

    def _uniforms(self, contexts: Blocks, rows: Ints, tokens: Ints) -> Floats:
        return uniforms(self._prf(with_tokens(contexts[rows], tokens)), self._symbols, rows)


def _contexts(replies: Replies) -> tuple[Blocks, Ints]:
    if isinstance(replies, np.ndarray):
        return next_contexts(replies)
    blocks, lengths = zip(*(next_contexts(reply[None]) for reply in replies), strict=True)
    return np.concatenate(blocks), np.concatenate(lengths)
