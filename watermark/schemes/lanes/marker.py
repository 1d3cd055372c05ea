"""Marking with `lanes`. The host follows each reply and gives its context's secret; the device does all the rest."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from credid.watermark.arrays import Ints
from credid.watermark.interface import BIASED_TOKENS, FULL_BIAS_SURPRISE
from credid.watermark.schemes.candidates import Candidates, beside, possible, slabs
from credid.watermark.schemes.lanes import dice, race
from credid.watermark.text.vocabulary import Vocabulary


class Row:
    """One reply in one lane. The rows of a batch share a vocabulary, and may differ in all else."""

    def __init__(self, key: dice.Dice, vocabulary: Vocabulary, lane: int, opening: float, bias: float) -> None:
        self._dice, self._lane, self._opening = key, lane, opening
        self.vocabulary, self.bias = vocabulary, bias
        self.trail = dice.Trail(vocabulary)
        self._to_spend: dict[int, Tensor] = {}  # nats [1] of its opening, by the reply's length

    def restart(self) -> None:
        self.trail = dice.Trail(self.vocabulary)

    def state(self) -> int:
        return self._dice.state(self.trail.context(), self._lane)

    def to_spend(self, scores: Tensor) -> Tensor:
        length = self.trail.length
        if length not in self._to_spend:
            # A request that is resumed in a new marker has had its opening.
            return scores.new_full((1,), 0 if length else self._opening)
        return self._to_spend[length]

    def spent(self, before: Tensor, after: Tensor) -> None:
        self._to_spend = {self.trail.length: before, self.trail.length + 1: after}


def choose(rows: Sequence[Row], candidates: Candidates, width: int) -> Tensor:
    """[row, 1]: each row's next token, out of a model's `width`."""
    scores = candidates.scores
    table = race.classes_of(rows[0].vocabulary, width, scores.device)
    before = torch.stack([row.to_spend(scores) for row in rows])
    tokens, probs = race.run(candidates, table, *_contexts(rows, scores), opening=before > 0)
    for row, *nats in zip(rows, before.unbind(), (before + probs.log()).unbind(), strict=True):
        row.spent(*nats)
    return tokens


def favour(rows: Sequence[Row], scores: Tensor) -> Tensor:
    """Nothing is sampled, so favour a low die, in step with the evidence that it will give. In place."""
    table = race.classes_of(rows[0].vocabulary, scores.shape[1], scores.device)
    states, after_number = _contexts(rows, scores)
    biases = beside(scores, np.array([[row.bias] for row in rows], np.float32))
    tokens = scores.topk(min(BIASED_TOKENS, scores.shape[1])).indices
    classes = table.of_tokens[tokens]
    # A silent token gets the mean, or replies would lose their line breaks and their ends.
    silent = race.silent(classes, after_number)
    surprises = race.rolled(states + classes).log_().neg_().masked_fill_(silent, 1)
    lifts = biases * (surprises / FULL_BIAS_SURPRISE).clamp_(max=1)
    return scores.scatter_add_(1, tokens, lifts.to(scores.dtype))


def _contexts(rows: Sequence[Row], scores: Tensor) -> tuple[Tensor, Tensor]:
    """[row, 1] each: the generator's state but for the class, and whether the last token was a number."""
    known = np.array([(row.state(), row.trail.after_number) for row in rows], np.uint64)
    sent = beside(scores, known.view(np.int64))
    return sent[:, :1], sent[:, 1:].bool()


class LanesMarker:
    """For an engine that gives the whole of each reply at every step."""

    def __init__(self, rows: Sequence[Row]) -> None:
        self._rows = rows
        self._followed: Ints = np.empty((len(rows), 0), np.int64)

    def sample(self, replies: Ints, scores: Tensor) -> Tensor:
        """Leave one token possible, with the probability that the scores gave it."""
        self._follow(replies)
        width = scores.shape[1]
        tokens = [choose(self._rows[part], possible(scores[part]), width) for part in slabs(len(scores), scores)]
        return scores.fill_(-torch.inf).scatter_(1, torch.cat(tokens), 0)

    def bias(self, replies: Ints, scores: Tensor) -> Tensor:
        self._follow(replies)
        return favour(self._rows, scores)

    def _follow(self, replies: Ints) -> None:
        length = self._followed.shape[1]
        # Beam search moves replies between rows.
        same = (replies[:, :length] == self._followed).all(1) if length <= replies.shape[1] else [False] * len(replies)
        for row, reply, goes_on in zip(self._rows, replies, same, strict=True):
            if not goes_on:
                row.restart()
            row.trail.extend(reply[row.trail.length :].tolist())
        self._followed = replies.copy()
