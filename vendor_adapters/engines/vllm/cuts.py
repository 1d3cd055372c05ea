"""Temperature, min-p, top-k and top-p in vLLM's order, for rows that each have their own.

On a GPU the vocabulary is never sorted, and the requests alone decide the path, so the host reads nothing back.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
import torch
from torch import Tensor

from credid.watermark.arrays import Floats
from credid.watermark.schemes.candidates import FEW, Candidates, beside, possible

_TOP_P_MIN = 1e-9  # it keeps the likeliest token alone, as any lower one does, and is not 0 in float32
_DIGIT_BITS = 15  # a probability in float32 is two such digits, and orders as they do


class Cuts(NamedTuple):
    temperature: float
    min_p: float
    top_k: int  # 0 for none
    top_p: float

    @classmethod
    def of(cls, params: Any) -> Self:
        return cls(params.temperature, params.min_p or 0, max(params.top_k, 0), max(params.top_p, _TOP_P_MIN))

    def leaves_few(self, width: int) -> bool:
        return 0 < self.top_k * FEW <= width


def cut(scores: Tensor, cuts: Sequence[Cuts]) -> Candidates:
    """What each row of `scores` [row, vocab] may still take. They are used up."""
    width = scores.shape[1]
    temperatures, min_ps, top_ks, top_ps = beside(scores, np.array(cuts, np.float32)).T[:, :, None]
    most = max(each.top_k if each.top_k < width else 0 for each in cuts)
    tokens = None
    if all(each.leaves_few(width) for each in cuts):
        scores, tokens = scores.topk(most)
        scores.masked_fill_(torch.arange(most, device=scores.device) >= top_ks, -torch.inf)
    elif most:
        lowest = scores.topk(most).values.gather(1, (top_ks - 1).clamp_(0, most - 1).long())
        scores.masked_fill_(scores < lowest.masked_fill_((top_ks == 0) | (top_ks >= width), -torch.inf), -torch.inf)
    if any(each.temperature != 1 for each in cuts):
        scores.div_(temperatures)
    # It goes by the likeliest token alone, so it may as well come after top-k.
    if any(each.min_p for each in cuts):
        scores.masked_fill_(scores < scores.amax(1, keepdim=True) + min_ps.log(), -torch.inf)
    if any(each.top_p < 1 for each in cuts):
        probs, top_ps = scores.softmax(1), top_ps.masked_fill(top_ps >= 1, torch.inf)
        if tokens is not None:
            scores.masked_fill_(probs.cumsum(1) - probs >= top_ps, -torch.inf)
        elif scores.is_cpu:
            for row, own, each in zip(scores.numpy(), probs.numpy(), cuts, strict=True):
                _keep_nucleus(row, own, each.top_p)
        else:
            scores.masked_fill_(beyond_nucleus(probs, top_ps), -torch.inf)
    return possible(scores) if tokens is None else Candidates(scores, tokens)


def _keep_nucleus(scores: Floats, probs: Floats, top_p: float) -> None:
    """One row, for a CPU. Tokens too unlikely to add up to 1 - `top_p` between them need no sorting."""
    if top_p < 1 and len(likely := np.sort(probs[probs >= (1 - top_p) / len(probs)])[::-1]):
        kept = likely[: likely.cumsum(dtype=np.float64).searchsorted(top_p) + 1]
        np.putmask(scores, probs < kept[-1], -np.inf)
        scores[np.flatnonzero(probs == kept[-1])[np.count_nonzero(kept == kept[-1]) :]] = -np.inf


def beyond_nucleus(probs: Tensor, top_ps: Tensor) -> Tensor:
    """Which tokens come after the likeliest that add up to `top_ps`: a radix selection of the least that is kept."""
    bits = probs.view(torch.int32)
    # The bounds hold even for the NaN of a row in which nothing is possible.
    highs, lows = (bits >> _DIGIT_BITS).clamp_(0, (1 << _DIGIT_BITS) - 1), bits & (1 << _DIGIT_BITS) - 1
    high, wanted = _last_digit(highs, probs, top_ps)
    low, wanted = _last_digit(lows, torch.where(highs == high, probs, 0), wanted)
    least = (high << _DIGIT_BITS | low).view(torch.float32)
    # Logits in half precision are often equal. Of those on the edge, only as many stay as are needed.
    on_edge = probs == least
    needed = (wanted / least).ceil_().clamp_(min=1)
    return (probs < least).logical_or_(on_edge.logical_and_(on_edge.cumsum(1, dtype=torch.float32) > needed))


def _last_digit(digits: Tensor, masses: Tensor, wanted: Tensor) -> tuple[Tensor, Tensor]:
    """[row, 1] each: from the highest digit down, the one at which `wanted` is reached, and what it must still give."""
    last = (1 << _DIGIT_BITS) - 1
    falling = masses.new_zeros(len(masses), last + 1).scatter_add_(1, digits.long(), masses).flip(1)
    running = falling.cumsum(1)
    at = torch.searchsorted(running, wanted.contiguous()).clamp_(max=last)
    return (last - at).int(), wanted - (running.gather(1, at) - falling.gather(1, at))
