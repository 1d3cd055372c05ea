"""Runs one plan on the model, and hands over its text as it comes."""

import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Literal

import numpy as np
import torch
from transformers import LogitsProcessor, LogitsProcessorList, StoppingCriteria, StoppingCriteriaList

from credid.vendor_adapters.engines.transformers.generation import generate_marked
from credid.vendor_adapters.engines.transformers.models import LoadedModel
from credid.vendor_adapters.serving.metrics import TOKENS
from credid.vendor_adapters.serving.penalties import penalised
from credid.vendor_adapters.serving.plans import Plan
from credid.vendor_adapters.serving.reply_text import ReplyText
from credid.vendor_adapters.vendor import Generation

FinishReason = Literal["stop", "length"]

_GREEDY_BELOW = 1e-4  # dividing by less would overflow, and pick the same token anyway


@dataclass(frozen=True)
class Delta:
    index: int
    text: str = field(repr=False)
    token_count: int
    """Of this reply so far."""
    finish_reason: FinishReason | None


def run_plan(
    loaded: LoadedModel,
    plan: Plan,
    generations: Sequence[Generation],
    emit: Callable[[Delta], object],
    cancelled: threading.Event,
) -> None:
    """Blocks until every reply has had its finish reason, or until the step after `cancelled` is set."""
    if cancelled.is_set():
        return
    request, tokenizer = plan.request, loaded.hf_tokenizer
    watcher = _Watcher(loaded, plan, emit, cancelled)
    options: dict[str, Any] = {
        "do_sample": False,
        "num_beams": 1,
        "num_return_sequences": 1,
        "min_new_tokens": request.min_tokens,
        "max_new_tokens": plan.max_tokens,
        "stopping_criteria": StoppingCriteriaList([watcher]),
    }
    if request.temperature >= _GREEDY_BELOW:
        sampling = {"temperature": float(request.temperature), "top_p": request.top_p, "top_k": max(request.top_k, 0)}
        options |= {"do_sample": True, **sampling}
    if request.frequency_penalty or request.presence_penalty:
        penalties = _Penalties(request.frequency_penalty, request.presence_penalty)
        options["logits_processor"] = LogitsProcessorList([penalties])
    inputs = tokenizer.pad({"input_ids": plan.rows}, return_tensors="pt")
    seeds = [generation.seed for generation in generations]
    generate_marked(
        loaded.model, tokenizer, inputs, generations[0].epoch, seeds, generations[0].evidence_floor, **options
    )
    if not cancelled.is_set():
        watcher.finish_the_rest()


class _Watcher(StoppingCriteria):
    """The one hook that sees each new token of each row, and can end rows singly."""

    def __init__(
        self, loaded: LoadedModel, plan: Plan, emit: Callable[[Delta], object], cancelled: threading.Event
    ) -> None:
        tokenizer = loaded.hf_tokenizer
        decode = partial(tokenizer.decode, skip_special_tokens=True, clean_up_tokenization_spaces=False)
        lead_in = tokenizer.encode("a", add_special_tokens=False) if plan.continues_prompt else []
        self._open = {index: ReplyText(decode, plan.stops, lead_in) for index in range(len(plan.rows))}
        self._ends = set(np.ravel(loaded.model.generation_config.eos_token_id).tolist())
        self._min_tokens, self._emit, self._cancelled = plan.request.min_tokens, emit, cancelled
        self._steps = 0

    def __call__(self, input_ids: torch.Tensor, scores: Any, **_: Any) -> Any:
        self._steps += 1
        TOKENS.inc(len(self._open))
        tokens = input_ids[:, -1].tolist()
        for index, reply in list(self._open.items()):
            if tokens[index] in self._ends:
                self._finish(index, "", self._steps - 1, "stop")
                continue
            text = reply.add(tokens[index], may_stop=self._steps > self._min_tokens)
            if reply.is_stopped:
                self._finish(index, text, self._steps, "stop")
            elif text:
                self._emit(Delta(index, text, self._steps, None))
        done = [self._cancelled.is_set() or index not in self._open for index in range(len(tokens))]
        return torch.tensor(done, device=input_ids.device)

    def finish_the_rest(self) -> None:
        for index in list(self._open):
            self._finish(index, "", self._steps, "length")

    def _finish(self, index: int, text: str, token_count: int, reason: FinishReason) -> None:
        reply = self._open.pop(index)
        text += reply.close()
        self._emit(Delta(index, text, token_count, "stop" if reply.is_stopped else reason))


class _Penalties(LogitsProcessor):
    """OpenAI's two penalties, which count the reply's tokens and not the prompt's."""

    def __init__(self, frequency: float, presence: float) -> None:
        self._frequency, self._presence = frequency, presence
        self._start: int | None = None

    def __call__(self, input_ids: torch.Tensor, scores: torch.Tensor) -> Any:
        self._start = self._start or input_ids.shape[1]
        return penalised(scores, input_ids[:, self._start :], self._frequency, self._presence)
