"""Marking a batch of vLLM's requests, whichever of its interfaces asks.

vLLM runs custom processors before temperature, min-p, top-k and top-p, and our sampling must come after them. So they
are applied here first. The mark then leaves one token possible, and vLLM's own pass can change nothing.
"""

from array import array
from collections import defaultdict
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from credid.vendor_adapters.engines.vllm.checks import check_engine
from credid.vendor_adapters.engines.vllm.cuts import Cuts, cut
from credid.vendor_adapters.engines.vllm.tickets import generation_of
from credid.vendor_adapters.vendor import Generation
from credid.watermark import get_scheme
from credid.watermark.arrays import Ints
from credid.watermark.reader.strength import Floor
from credid.watermark.schemes.candidates import beside, slabs
from credid.watermark.schemes.lanes import marker as lanes
from credid.watermark.schemes.lanes.scheme import LanesScheme
from credid.watermark.schemes.trellis.scheme import TrellisScheme

__all__ = ["RequestMark", "check_engine", "mark_batch"]

Adjustment = Callable[[Tensor], Tensor]


class RequestMark:
    """A new one catches up from the reply alone, so a request can be moved, preempted and resumed."""

    def __init__(self, generation: Generation, params: Any) -> None:
        self.epoch, self.seed, self.cuts = generation.epoch, generation.seed, Cuts.of(params)
        self.scheme, is_sampled = get_scheme(self.epoch.scheme), params.temperature > 0
        self.chooses = is_sampled and self.scheme.marks_last
        self.marker = self.scheme.marker(self.epoch, [self.seed], sampling=is_sampled, model=None)
        floor = generation.evidence_floor
        self.floor = Floor(self.epoch, [self.seed], floor) if floor and self.chooses else None
        self.still_to_come: Adjustment | None = None  # what vLLM does between here and the temperature
        self._reply = array("i")
        # A subclass may mark in a way of its own.
        self.lane = self.scheme.rows(self.epoch, [self.seed]) if type(self.scheme) is LanesScheme else []

    @classmethod
    def of(cls, params: Any) -> Self | None:
        """None for vLLM's own warm-up requests, the only ones that skip admission."""
        generation = generation_of(params)
        return cls(generation, params) if generation else None

    @property
    def length(self) -> int:
        return len(self._reply)

    @property
    def reply(self) -> Ints:
        return np.array(self._reply)

    def extend(self, tokens: Sequence[int]) -> None:
        self._reply.extend(tokens)
        for row in self.lane:
            row.trail.extend(tokens)

    def restart(self) -> None:
        """For a reply of which the engine has taken tokens back."""
        del self._reply[:]
        for row in self.lane:
            row.restart()

    def apply(self, scores: Tensor, reply: Ints, still_to_come: Adjustment | None = None) -> None:
        """Mark `scores` [1, vocab] in place, as a batch of one."""
        if not np.array_equal(reply[: self.length], self._reply):
            self.restart()
        self.extend(np.asarray(reply[self.length :]).tolist())
        self.still_to_come = still_to_come
        mark_batch(scores, {0: self})

    def kin(self, width: int) -> Hashable:
        """The same for requests that can go through the same tensor operations."""
        shared = self.lane[0].vocabulary if self.lane else (self.epoch.id, self.epoch.scheme, self.epoch.key)
        return shared, self.chooses, self.chooses and self.cuts.leaves_few(width)


def mark_batch(logits: Tensor, marks: Mapping[int, RequestMark]) -> None:
    """Mark those rows of `logits` [row, vocab] in place. Each request has been told its reply so far."""
    groups = defaultdict(list)
    for row, mark in marks.items():
        groups[mark.kin(logits.shape[1])].append(row)
        if mark.floor:
            logits[row : row + 1] = mark.floor(mark.reply[None], logits[row : row + 1])
    for group in groups.values():
        step = _choose if marks[group[0]].chooses else _favour
        for part in slabs(len(group), logits):
            step(logits, beside(logits, np.array(group[part])), [marks[row] for row in group[part]])


def _favour(logits: Tensor, rows: Tensor, marks: Sequence[RequestMark]) -> None:
    scores, first = logits.index_select(0, rows), marks[0]
    if first.lane:
        lanes.favour([mark.lane[0] for mark in marks], scores)
    elif type(first.scheme) is TrellisScheme:
        first.scheme.batch(first.epoch, [mark.seed for mark in marks]).bias([mark.reply for mark in marks], scores)
    else:
        for mark, own in zip(marks, scores.split(1), strict=True):  # type: ignore[no-untyped-call]
            own.copy_(mark.marker(mark.reply[None], own))
    logits.index_copy_(0, rows, scores)


def _choose(logits: Tensor, rows: Tensor, marks: Sequence[RequestMark]) -> None:
    """A row that gets no mark at this step is left to vLLM as it came, or top-p would cut its choices twice."""
    scores, first, width = logits.index_select(0, rows).float(), marks[0], logits.shape[1]
    for at, mark in enumerate(marks):
        if mark.still_to_come:
            scores[at : at + 1] = mark.still_to_come(scores[at : at + 1])
    candidates = cut(scores, [mark.cuts for mark in marks])
    if first.lane:
        _leave_only(logits, rows, lanes.choose([mark.lane[0] for mark in marks], candidates, width)[:, 0])
    elif type(first.scheme) is TrellisScheme:
        marker = first.scheme.batch(first.epoch, [mark.seed for mark in marks])
        marked, tokens = marker.choose([mark.reply for mark in marks], candidates)
        _leave_only(logits, rows[beside(logits, marked)], beside(logits, tokens))
    else:
        for mark, row, warped in zip(marks, rows.tolist(), candidates.spread(width)[:, None], strict=True):
            after = mark.marker(mark.reply[None], warped.clone())
            if not torch.equal(after, warped):
                logits[row] = after[0] * mark.cuts.temperature


def _leave_only(logits: Tensor, rows: Tensor, tokens: Tensor) -> None:
    logits.index_fill_(0, rows, -torch.inf).index_put_((rows, tokens), logits.new_zeros(()))
