"""The logits processor for vLLM's older model runner V1, which reports how requests come, go and change rows."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import torch
from vllm.v1.sample.logits_processor import BatchUpdate, LogitsProcessor, MoveDirectionality

from credid.vendor_adapters.engines.vllm.checks import check_engine
from credid.vendor_adapters.engines.vllm.marking import RequestMark, mark_batch
from credid.vendor_adapters.engines.vllm.tickets import admit
from credid.vendor_adapters.serving.penalties import penalised


@dataclass(frozen=True, repr=False)
class _Request:
    mark: RequestMark
    reply: list[int]
    """vLLM's own list, which grows."""


def _penalised(params: Any, prompt: list[int], reply: list[int], scores: torch.Tensor) -> torch.Tensor:
    """This runner applies the penalties after custom processors, when the token would already be chosen."""
    if (penalty := params.repetition_penalty) != 1:
        seen = torch.tensor([prompt + reply], dtype=torch.long, device=scores.device)
        theirs = scores.gather(1, seen)
        scores = scores.scatter(1, seen, torch.where(theirs > 0, theirs / penalty, theirs * penalty))
    if params.frequency_penalty or params.presence_penalty:
        written = torch.tensor([reply], dtype=torch.long, device=scores.device)
        scores = penalised(scores, written, params.frequency_penalty, params.presence_penalty)
    return scores


class MarkingProcessor(LogitsProcessor):  # type: ignore[misc]
    def __init__(self, vllm_config: Any, device: torch.device, is_pin_memory: bool) -> None:
        check_engine(vllm_config)
        self._rows: dict[int, _Request | None] = {}

    @classmethod
    def validate_params(cls, sampling_params: Any) -> None:
        admit(sampling_params)

    def is_argmax_invariant(self) -> bool:
        return False  # or vLLM would skip it under greedy decoding

    def update_state(self, batch_update: BatchUpdate | None) -> None:
        if batch_update is None:
            return
        rows = self._rows
        for row in batch_update.removed:
            rows.pop(row, None)
        for row, params, prompt, reply in batch_update.added:
            rows[row] = None
            if mark := RequestMark.of(params):
                rows[row] = _Request(mark, reply)
                if params.repetition_penalty != 1 or params.frequency_penalty or params.presence_penalty:
                    mark.still_to_come = partial(_penalised, params, prompt or [], reply)
        for source, target, directionality in batch_update.moved:
            displaced = rows.get(target) if directionality == MoveDirectionality.SWAP else None
            rows[target], rows[source] = rows.get(source), displaced

    def apply(self, logits: torch.Tensor) -> torch.Tensor:
        marks = {}
        for row in range(len(logits)):
            if request := self._rows.get(row):
                marks[row] = mark = request.mark
                if len(request.reply) < mark.length:
                    mark.restart()
                mark.extend(request.reply[mark.length :])
        mark_batch(logits, marks)
        return logits
