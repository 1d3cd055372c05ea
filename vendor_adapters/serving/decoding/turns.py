"""One request at a time, for the models that cannot share a batch."""

import threading
from collections.abc import Callable, Sequence
from typing import Any

import torch
from transformers import LogitsProcessor, LogitsProcessorList, StoppingCriteria, StoppingCriteriaList

from credid.vendor_adapters.engines.transformers.generation import count_replies
from credid.vendor_adapters.engines.transformers.models import LoadedModel
from credid.vendor_adapters.serving.decoding.rows import Delta, Row
from credid.vendor_adapters.serving.prompts.plans import Plan
from credid.vendor_adapters.vendor import Generation
from credid.watermark import WatermarkError

# The rows choose, penalise and stop. `generate` only follows them.
_FOLLOW = {"do_sample": False, "num_beams": 1, "num_return_sequences": 1, "repetition_penalty": 1.0}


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
    rows = [Row(loaded, plan, index, generation, emit) for index, generation in enumerate(generations)]
    if loaded.is_gguf:
        _through_llama_cpp(loaded, rows, cancelled)
    else:
        _through_generate(loaded, plan, rows, cancelled)


def _through_llama_cpp(loaded: Any, rows: Sequence[Row], cancelled: threading.Event) -> None:
    for row in rows:
        while not (row.is_done or cancelled.is_set()):
            row.advance(loaded.go_on(row.tokens[-1:]) if row.tokens else loaded.start(row.prompt))


def _through_generate(loaded: LoadedModel, plan: Plan, rows: Sequence[Row], cancelled: threading.Event) -> None:
    inputs = loaded.hf_tokenizer.pad({"input_ids": plan.rows}, return_tensors="pt").to(loaded.model.device)
    count_replies(loaded.model, inputs, **_FOLLOW)  # refuses a model whose own settings would get round the rows
    loaded.model.generate(
        **inputs,
        **_FOLLOW,
        stop_strings=None,
        max_new_tokens=plan.max_tokens,
        logits_processor=LogitsProcessorList([_Choose(rows)]),
        stopping_criteria=StoppingCriteriaList([_Stop(rows, cancelled)]),
    )
    if not (cancelled.is_set() or all(row.is_done for row in rows)):
        raise WatermarkError("this model's generate() did not leave the choice of tokens to us, so it cannot be marked")


class _Choose(LogitsProcessor):
    def __init__(self, rows: Sequence[Row]) -> None:
        self._rows = rows

    def __call__(self, input_ids: torch.Tensor, scores: torch.Tensor) -> Any:
        chosen = torch.full_like(scores, -torch.inf)
        for index, row in enumerate(self._rows):
            chosen[index, 0 if row.is_done else row.advance(scores[index : index + 1])] = 0
        return chosen


class _Stop(StoppingCriteria):
    def __init__(self, rows: Sequence[Row], cancelled: threading.Event) -> None:
        self._rows, self._cancelled = rows, cancelled

    def __call__(self, input_ids: torch.Tensor, scores: Any, **_: Any) -> Any:
        return torch.tensor([row.is_done or self._cancelled.is_set() for row in self._rows], device=input_ids.device)
