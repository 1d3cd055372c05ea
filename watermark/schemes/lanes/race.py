"""The race of `lanes`, for a whole batch, on the scores' own device. The host reads nothing back."""

from functools import lru_cache

import numpy as np
import torch
from torch import Tensor

from credid.watermark.schemes.candidates import Candidates
from credid.watermark.schemes.lanes import cpu_race, dice
from credid.watermark.text.vocabulary import STOP_CLASSES, Vocabulary

_BELOW_ONE = 1 - 2.0**-24  # in float32
_STOPS = np.array(STOP_CLASSES, np.uint64).view(np.int64).tolist()


class Classes:
    """A vocabulary's, as wide as the model's scores and on their device."""

    def __init__(self, vocabulary: Vocabulary, width: int, device: torch.device) -> None:
        words = vocabulary.classes[vocabulary.known(np.arange(width))].view(np.int64)
        # In the order of their first tokens, so that summing a row by class runs through memory almost in order.
        _, firsts, ranks = np.unique(words, return_index=True, return_inverse=True)
        leaders, groups = np.unique(firsts[ranks], return_inverse=True)
        self.of_tokens = torch.as_tensor(words, device=device)
        self._distinct = torch.as_tensor(words[leaders][None], device=device)
        self._groups = torch.as_tensor(groups[None], device=device)

    def among(self, candidates: Candidates) -> tuple[Tensor, Tensor]:
        """The classes [row or 1, class], and which of them is each candidate's [row or 1, candidate]."""
        if candidates.tokens is None:
            return self._distinct, self._groups
        words = self.of_tokens[candidates.tokens]
        ordered = words.sort().values  # of a class that is there twice, only the first gets any mass
        return ordered, torch.searchsorted(ordered, words)


classes_of = lru_cache(8)(Classes)


def silent(classes: Tensor, after_number: Tensor) -> Tensor:
    """[row, class]."""
    always = classes == 0
    return torch.where(after_number, always | (classes == _STOPS[0]) | (classes == _STOPS[1]), always)


def rolled(states: Tensor) -> Tensor:
    """Each state's die, uniform between 0 and 1. A low one wins. The states are used up."""
    spare = torch.empty_like(states)

    def shifted(bits: int) -> Tensor:
        # torch shifts only signed words.
        return torch.bitwise_right_shift(states, bits, out=spare).bitwise_and_((1 << 64 - bits) - 1)

    for shift, multiplier in dice.ROUNDS:
        states.bitwise_xor_(shifted(shift)).mul_(multiplier - (1 << 64))
    states.bitwise_xor_(shifted(dice.LAST_SHIFT))
    return shifted(64 - dice.DIE_BITS).float().add_(0.5).mul_(2.0**-dice.DIE_BITS).clamp_(max=_BELOW_ONE)


def run(
    candidates: Candidates, table: Classes, states: Tensor, after_number: Tensor, opening: Tensor
) -> tuple[Tensor, Tensor]:
    """Each row's token, drawn with the probability that the scores gave it, and that probability. All are [row, 1].

    A fresh draw decides whether the token is silent. If it is not, the classes race, and a second fresh draw picks
    within the winner. So a context's dice are spent only on a token that moves the context on.
    """
    probs = candidates.scores.softmax(1)
    draws = 1 - torch.rand(2, len(probs), 1, device=probs.device)
    race = in_loops if probs.is_cpu else in_tensors
    places = race(probs, *table.among(candidates), states, after_number, opening, draws)
    return candidates.tokens_at(places), probs.gather(1, places)


def in_tensors(
    probs: Tensor, classes: Tensor, groups: Tensor, states: Tensor, after_number: Tensor, opening: Tensor, draws: Tensor
) -> Tensor:
    groups, quiet = groups.expand_as(probs), silent(classes, after_number)
    masses = probs.new_zeros(quiet.shape).scatter_add_(1, groups, probs).masked_fill_(quiet, 0)
    # log(1 - die) is minus the wait, so the most mass for its wait is the lowest here.
    winners = masses.div_(rolled(states + classes).neg_().log1p_()).argmin(1, keepdim=True)
    fresh, keyed = _drawn(probs, draws[0]), _drawn(torch.where(groups == winners, probs, 0), draws[1])
    return torch.where(opening | quiet.gather(1, groups.gather(1, fresh)), fresh, keyed)


def in_loops(
    probs: Tensor, classes: Tensor, groups: Tensor, states: Tensor, after_number: Tensor, opening: Tensor, draws: Tensor
) -> Tensor:
    """The same for a CPU, on the tensors' own memory. There, each tensor operation costs as much as all these loops."""
    places = np.empty((len(probs), 1), np.int64)
    cpu_race.run(
        probs.numpy(),
        groups.numpy(),
        after_number.contiguous().numpy(),
        opening.contiguous().numpy(),
        draws.numpy(),
        classes.numpy().view(np.uint64),
        states.contiguous().numpy().view(np.uint64),
        np.empty(classes.shape[1], np.float32),
        places,
    )
    return torch.from_numpy(places)


def _drawn(masses: Tensor, draws: Tensor) -> Tensor:
    """[row, 1]: a candidate by its mass."""
    running = masses.cumsum(1)
    places = torch.searchsorted(running, draws * running[:, -1:]).clamp_(max=masses.shape[1] - 1)
    # A GPU sums in parallel, so by rounding its total can rise at a token that a grammar has ruled out.
    return torch.where(masses.gather(1, places) > 0, places, masses.argmax(1, keepdim=True))
