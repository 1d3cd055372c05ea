"""The logits processor for vLLM's model runner V2, in which a request keeps its slot while rows change places."""

from itertools import islice
from typing import Any

import numpy as np
import torch
from vllm.v1.worker.gpu.sample.logits_processor import LogitsContext, LogitsProcessor, LogitsProcRequestState

from credid.vendor_adapters.engines.vllm.checks import check_engine
from credid.vendor_adapters.engines.vllm.marking import RequestMark, mark_batch
from credid.vendor_adapters.engines.vllm.tickets import admit
from credid.watermark.schemes.candidates import beside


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
        states, marks, counts = self._states, {}, []
        unread: list[tuple[int, int]] = []
        # Without speculative decoding a request has one row, and the bounds are exact. They may be padded.
        lengths = ctx.seq_lens_upper_bound_np.tolist()
        for row, (slot, length) in enumerate(zip(ctx.idx_mapping_np.tolist(), lengths, strict=False)):
            # What is sampled before a prefill has ended is thrown away.
            if (mark := self._marks.get(slot)) and length >= states.prefill_len.np[slot]:
                # From the prompt's end, not the prefill's: a resumed request's prefill holds part of its reply.
                start = int(states.prompt_len.np[slot])
                if length < start + mark.length:
                    mark.restart()
                positions = range(start + mark.length, length)
                marks[row] = mark
                counts.append(len(positions))
                unread += [(slot, position) for position in positions]
        if unread:
            history = states.all_token_ids.gpu
            places = beside(history, np.array(unread))
            # The step's one wait for the device: each reply's newest token.
            tokens = iter(history[places[:, 0], places[:, 1]].tolist())
            for mark, count in zip(marks.values(), counts, strict=True):
                mark.extend(list(islice(tokens, count)))
        mark_batch(logits, marks)
        return logits
