"""Choosing one reply's tokens, for the engines whose loop is ours."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from credid.vendor_adapters.vendor import Generation
from credid.watermark import LanguageModel, Marker, WatermarkError, get_scheme
from credid.watermark.reader.strength import Floor

GREEDY_BELOW = 1e-4  # dividing by a lower temperature would overflow, and pick the same token anyway
_LIKELY_NUCLEUS = 256  # top-p seldom keeps more, and sorting a whole vocabulary can cost as much as the model


@dataclass(frozen=True)
class Cuts:
    """Temperature, then top-k, then top-p, as in transformers."""

    temperature: float = 1
    top_k: int = 0
    top_p: float = 1

    @property
    def is_sampling(self) -> bool:
        return self.temperature >= GREEDY_BELOW

    def __call__(self, scores: Tensor) -> Tensor:
        """[1, vocab]"""
        if not self.is_sampling:
            return scores
        scores, width = scores / self.temperature, scores.shape[1]
        if self.top_k <= 0 and self.top_p >= 1:
            return scores
        leading, tokens = scores.topk(min(self.top_k if self.top_k > 0 else _LIKELY_NUCLEUS, width))
        total = (leading if self.top_k > 0 else scores).logsumexp(1)
        if self.top_k <= 0 and (leading - total).exp().sum() < self.top_p:
            leading, tokens = scores.sort(descending=True)
        if self.top_p < 1:
            leading[:, 1:].masked_fill_((leading - total).exp().cumsum(1)[:, :-1] >= self.top_p, -torch.inf)
        return scores.fill_(-torch.inf).scatter_(1, tokens, leading)


class MarkedChoices:
    """One reply. The mark is drawn among the tokens that the scores and the cuts leave possible."""

    def __init__(self, generation: Generation, *, sampling: bool, model: LanguageModel | None) -> None:
        epoch, seeds, floor = generation.epoch, [generation.seed], generation.evidence_floor
        scheme = get_scheme(epoch.scheme)
        if scheme.needs_model and model is None:
            raise WatermarkError(
                f"the scheme {epoch.scheme} makes passes of its own through the model, which this engine cannot: "
                "enrol the model with `--scheme lanes`"
            )
        marker = scheme.marker(epoch, seeds, sampling=sampling, model=model)
        self._before_cuts: Marker | None = None if scheme.marks_last else marker
        self._after_cuts: Marker | None = marker if scheme.marks_last else None
        if scheme.marks_last and sampling and floor:
            self._before_cuts = Floor(epoch, seeds, floor)
        self._sampling = sampling
        self.tokens: list[int] = []

    def choose(self, scores: Tensor, cuts: Callable[[Tensor], Tensor]) -> int:
        """The next token, from scores [1, vocab] that may be changed in place."""
        reply = np.array([self.tokens], np.int64)
        scores = cuts(self._before_cuts(reply, scores) if self._before_cuts else scores)
        if not scores.max().isfinite():
            raise WatermarkError("no token is possible: all are ruled out, or the model's scores are not numbers")
        (scores,) = self._after_cuts(reply, scores) if self._after_cuts else scores
        if self._sampling:
            (possible,) = (scores > -torch.inf).nonzero().T
            self.tokens.append(int(possible[scores[possible].softmax(0).multinomial(1)]))
        else:
            self.tokens.append(int(scores.argmax()))
        return self.tokens[-1]
