"""Marking with `lanes`. A whole batch goes through tensor operations on the scores' own device.

Arrays are [row, candidate], where the candidates are the tokens that any row may still take.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import torch
from torch import Tensor

from credid.watermark.arrays import Ints
from credid.watermark.interface import BIASED_TOKENS, FULL_BIAS_SURPRISE
from credid.watermark.schemes.lanes import dice
from credid.watermark.text.vocabulary import Kind, Vocabulary

_BELOW_ONE = 1 - 2.0**-24  # in float32


class _Table:
    """A vocabulary, as wide as the model's scores and on their device."""

    def __init__(self, vocabulary: Vocabulary, width: int, device: torch.device) -> None:
        ids = vocabulary.known(np.arange(width))
        self.classes = torch.as_tensor(vocabulary.classes[ids].view(np.int64), device=device)
        self.kinds = torch.as_tensor(vocabulary.kinds[ids], device=device)
        _, firsts, groups = np.unique(vocabulary.classes[ids], return_index=True, return_inverse=True)
        self.leaders = torch.as_tensor(firsts[groups], device=device)  # the first token of each token's class


_table = lru_cache(8)(_Table)


def _shifted(words: Tensor, bits: int) -> Tensor:
    """torch shifts only signed words."""
    return (words >> bits).bitwise_and_((1 << 64 - bits) - 1)


def _rolled(states: Tensor) -> Tensor:
    """Each state's die, uniform between 0 and 1. A low one wins."""
    for shift, multiplier in dice.ROUNDS:
        states.bitwise_xor_(_shifted(states, shift)).mul_(multiplier - (1 << 64))
    states.bitwise_xor_(_shifted(states, dice.LAST_SHIFT))
    return _shifted(states, 64 - dice.DIE_BITS).float().add_(0.5).mul_(2.0**-dice.DIE_BITS).clamp_(max=_BELOW_ONE)


def _drawn(masses: Tensor) -> Tensor:
    """[row, 1]: a candidate by its mass, with fresh randomness."""
    running = masses.cumsum(1)
    targets = (1 - torch.rand_like(running[:, -1:])) * running[:, -1:]
    return torch.searchsorted(running, targets).clamp_(max=masses.shape[1] - 1)


class LanesMarker:
    def __init__(self, key: bytes, vocabulary: Vocabulary, lanes: Sequence[int], opening: float, bias: float) -> None:
        self._dice, self._vocabulary = dice.Dice(key), vocabulary
        self._steps, self._opening, self._bias = dice.lane_steps(np.array(lanes)), opening, bias
        self._spent: dict[int, Tensor] = {}  # nats [row, 1] of fresh choices, by the replies' length

    def sample(self, replies: Ints, scores: Tensor) -> Tensor:
        """Leave one token possible, with the probability that the scores gave it.

        A fresh draw decides whether the token is silent. If it is not, the classes race, and a second fresh draw picks
        within the winner. So a context's dice are spent only on a token that moves the context on.
        """
        table = _table(self._vocabulary, scores.shape[1], scores.device)
        (tokens,) = (scores > -torch.inf).any(0).nonzero().T
        probs = scores[:, tokens].float().softmax(1)
        states, silent = self._before(replies, table, tokens)
        leaders, groups = torch.unique(table.leaders[tokens], return_inverse=True)
        voiced = probs.masked_fill(silent, 0)
        masses = voiced.new_zeros(len(probs), len(leaders)).index_add_(1, groups, voiced)
        waits = _rolled(states + table.classes[leaders]).neg_().log1p_().neg_()
        winners = masses.div_(waits).argmax(1, keepdim=True)
        fresh, keyed = _drawn(probs), _drawn(voiced.mul_(groups == winners))
        # A request that is resumed in a new marker has had its opening.
        length = replies.shape[1]
        spent = self._spent.get(length, probs.new_full((len(probs), 1), torch.inf if length else 0))
        chosen = torch.where((spent < self._opening) | silent.gather(1, fresh), fresh, keyed)
        self._spent = {length: spent, length + 1: spent - probs.gather(1, chosen).log()}
        return scores.fill_(-torch.inf).scatter_(1, tokens[chosen], 0)

    def bias(self, replies: Ints, scores: Tensor) -> Tensor:
        """Nothing is sampled, so favour a low die, in step with the evidence that it will give."""
        table = _table(self._vocabulary, scores.shape[1], scores.device)
        tokens = scores.topk(min(BIASED_TOKENS, scores.shape[1])).indices
        states, silent = self._before(replies, table, tokens)
        # A silent token gets the mean, or replies would lose their line breaks and their ends.
        surprises = _rolled(states + table.classes[tokens]).log_().neg_().masked_fill_(silent, 1)
        lifts = self._bias * (surprises / FULL_BIAS_SURPRISE).clamp_(max=1)
        return scores.scatter_add_(1, tokens, lifts.to(scores.dtype))

    def _before(self, replies: Ints, table: _Table, tokens: Tensor) -> tuple[Tensor, Tensor]:
        """The generator's state [row, 1] but for the class, and which candidates would be silent here."""
        contexts = np.stack([dice.Contexts(reply, self._vocabulary).next() for reply in replies])
        states = (self._dice.secrets(contexts) + self._steps).view(np.int64)
        after_number = (self._vocabulary.kinds[self._vocabulary.known(replies[:, -1:])] == Kind.NUMBER).any(1)
        kinds, device = table.kinds[tokens], tokens.device
        silent = (kinds < Kind.STOP) | ((kinds == Kind.STOP) & torch.as_tensor(after_number[:, None], device=device))
        return torch.as_tensor(states[:, None], device=device), silent
