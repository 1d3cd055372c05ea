"""Marking one vLLM request, whichever of vLLM's interfaces asks.

vLLM runs custom processors before temperature, min-p, top-k and top-p, and our sampling must come after them. So they
are applied here first. The mark then leaves one token possible, and vLLM's own pass can change nothing.
"""

from collections.abc import Callable
from typing import Any, Self

import numpy as np
import torch
from transformers import (
    LogitsProcessorList,
    MinPLogitsWarper,
    TemperatureLogitsWarper,
    TopKLogitsWarper,
    TopPLogitsWarper,
)

from credid.pipeline.errors import SettingsError
from credid.vendor_adapters.engines.vllm.tickets import generation_of
from credid.vendor_adapters.vendor import Generation
from credid.watermark import get_scheme
from credid.watermark.arrays import Ints
from credid.watermark.reader.strength import Floor


def check_engine(vllm_config: Any) -> None:
    if vllm_config.speculative_config is not None:
        raise SettingsError("CredID does not mark under speculative decoding: turn it off")
    if getattr(vllm_config, "watermark_config", None) is not None:
        raise SettingsError("vLLM's own watermark is on, and a reply can carry only one mark")


def _warpers(params: Any) -> LogitsProcessorList:
    """In vLLM's order."""
    warpers = LogitsProcessorList([TemperatureLogitsWarper(float(params.temperature))])
    if params.min_p:
        warpers.append(MinPLogitsWarper(params.min_p))
    if params.top_k > 0:
        warpers.append(TopKLogitsWarper(params.top_k))
    if params.top_p < 1:
        warpers.append(TopPLogitsWarper(params.top_p))
    return warpers


class RequestMark:
    """Holds nothing that a new one would lack, so a request can be moved, preempted and resumed."""

    def __init__(self, generation: Generation, params: Any) -> None:
        scheme, is_sampled = get_scheme(generation.epoch.scheme), params.temperature > 0
        self._marker = scheme.marker(generation.epoch, [generation.seed], sampling=is_sampled, model=None)
        self._warpers: Any = _warpers(params) if is_sampled and scheme.marks_last else None
        self._temperature, floor = params.temperature, generation.evidence_floor
        self._floor = Floor(generation.epoch, [generation.seed], floor) if floor and self._warpers else None

    @classmethod
    def of(cls, params: Any) -> Self | None:
        """None for vLLM's own warm-up requests, the only ones that skip admission."""
        generation = generation_of(params)
        return cls(generation, params) if generation else None

    def apply(
        self, scores: torch.Tensor, reply: Ints, still_to_come: Callable[[torch.Tensor], torch.Tensor] | None = None
    ) -> None:
        """Mark `scores` [1, vocab] in place. `still_to_come` is what vLLM does between here and the temperature."""
        replies = np.asarray(reply, np.int32)[None]
        if self._warpers is None:
            scores[:] = self._marker(replies, scores)
            return
        if self._floor:
            scores[:] = self._floor(replies, scores)
        warped = self._warpers(None, still_to_come(scores) if still_to_come else scores)
        marked = self._marker(replies, warped.clone())
        # A token that gets no mark is left to vLLM, or top-p would cut its choices twice.
        if not torch.equal(marked, warped):
            scores[:] = marked * self._temperature
