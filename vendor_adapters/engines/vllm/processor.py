"""The logits processor for vLLM's model runner V2, in which a request keeps its slot while rows change places."""

from typing import Any

import torch
from vllm.v1.worker.gpu.sample.logits_processor import LogitsContext, LogitsProcessor, LogitsProcRequestState

from credid.vendor_adapters.engines.vllm.marking import RequestMark, check_engine
from credid.vendor_adapters.engines.vllm.tickets import admit


class MarkingProcessor(LogitsProcessor):  # type: ignore[misc]
    def __init__(self, vllm_config: Any, req_states: LogitsProcRequestState) -> None:
        check_engine(vllm_config)
        self._states = req_states
        self._marks: dict[int, RequestMark | None] = {}

    @classmethod
    def validate_params(cls, sampling_params: Any) -> None:
        admit(sampling_params)

    def add_request(self, req_idx: int, sampling_params: Any) -> bool:
        self._marks[req_idx] = RequestMark.of(sampling_params)
        return self._marks[req_idx] is not None

    def apply(self, logits: torch.Tensor, ctx: LogitsContext) -> torch.Tensor:
        states = self._states
        for row, (slot, position) in enumerate(zip(ctx.expanded_idx_mapping.tolist(), ctx.pos.tolist(), strict=True)):
            # What is sampled before a prefill has ended is thrown away.
            if (mark := self._marks.get(slot)) and position + 1 >= states.prefill_len.np[slot]:
                # From the prompt's end, not the prefill's: a resumed request's prefill holds part of its reply.
                reply = states.all_token_ids.gpu[slot, int(states.prompt_len.np[slot]) : position + 1]
                mark.apply(logits[row : row + 1], reply.cpu().numpy())
        return logits
