"""Tens of thousands of replies in minutes, from the choices that a chat model was seen to have after each two tokens.

It knows far fewer phrases than the model, so its contexts come again far more often. That favours a forger.
"""

import random
from collections import defaultdict
from collections.abc import Callable, Sequence

import numpy as np
import torch

from credid.toolkit.chat.replies import ChatReply
from credid.watermark import Marker
from credid.watermark.arrays import Floats, Ints

_VOCABULARY = 8192  # rarer tokens are left out, to keep the marker's tensors small
_WIDTH = 12

Lift = Callable[[Ints, Ints], Floats]
"""Given the replies so far [row, token] and the candidates [row, candidate], what to add to their logits."""


class StandIn:
    def __init__(self, replies: Sequence[ChatReply]) -> None:
        self._after: dict[tuple[int, ...], list[int]] = defaultdict(list)
        tokens, logits = list[list[int]](), list[list[float]]()
        for reply in replies:
            for at, (ids, probs) in enumerate(reply.choices):
                if kept := sorted(
                    ((p, each) for each, p in zip(ids, probs, strict=True) if each < _VOCABULARY), reverse=True
                )[:_WIDTH]:
                    for back in range(min(at, 2) + 1):
                        self._after[tuple(reply.ids[at - back : at])].append(len(tokens))
                    spare = _WIDTH - len(kept)
                    tokens.append([each for _, each in kept] + [_VOCABULARY] * spare)
                    logits.append([np.log(p) for p, _ in kept] + [-np.inf] * spare)
        self._tokens, self._logits = np.array(tokens), np.array(logits, np.float32)

    def write(
        self, rows: int, tokens: int, dice: random.Random, marker: Marker | None = None, lift: Lift | None = None
    ) -> Ints:
        """[row, token]."""
        replies, noise = np.empty((rows, 0), np.int64), np.random.default_rng(dice.getrandbits(64))
        for _ in range(tokens):
            lasts = map(tuple, replies[:, -2:].tolist())
            steps = [
                dice.choice(self._after.get(last) or self._after.get(last[1:]) or self._after[()]) for last in lasts
            ]
            candidates, logits = self._tokens[steps], self._logits[steps]
            if lift:
                logits += lift(replies, candidates)
            if marker:
                at = torch.as_tensor(candidates)
                scores = torch.full((rows, _VOCABULARY + 1), -torch.inf).scatter_(1, at, torch.as_tensor(logits))
                logits = marker(replies, scores).gather(1, at).numpy()
            chosen = (logits + noise.gumbel(size=logits.shape)).argmax(1)
            replies = np.column_stack([replies, candidates[np.arange(rows), chosen]])
        return replies
