"""Marked replies from a `vllm.LLM`."""

from collections.abc import Sequence
from typing import Any

from credid.pipeline.errors import SettingsError
from credid.vendor_adapters.engines.vllm.checks import check_engine, check_tokenizer, require_processor
from credid.vendor_adapters.engines.vllm.tickets import ticket_for
from credid.vendor_adapters.vendor import Generation, Reply, Vendor

__all__ = ["generate", "require_processor"]


def _with_ticket(params: Any, generation: Generation, choice: int) -> Any:
    own = params.clone()
    own.n, own.extra_args = 1, {**(params.extra_args or {}), **ticket_for(generation)}
    if params.seed is not None:
        own.seed += choice
    return own


def generate(vendor: Vendor, llm: Any, prompts: Sequence[Any], params: Any, **generate_kwargs: Any) -> list[Reply]:
    """`llm.generate(prompts, params)`, marked: `params.n` replies for each prompt, in order."""
    require_processor(llm.llm_engine.vllm_config)
    check_engine(llm.llm_engine.vllm_config)
    check_tokenizer(vendor, llm.get_tokenizer())
    if not params.detokenize:
        raise SettingsError("a generation event needs the reply's text, so detokenize must stay on")
    listed = [prompts] if isinstance(prompts, str | dict) else prompts
    rows = [prompt for prompt in listed for _ in range(params.n)]
    # Singly, since each request carries its own epoch, and a large batch may span several.
    generations = [vendor.begin()[0] for _ in rows]
    ticketed = [_with_ticket(params, generation, at % params.n) for at, generation in enumerate(generations)]
    outputs = [result.outputs[0] for result in llm.generate(rows, ticketed, **generate_kwargs)]
    return [vendor.finish(one, out.text, len(out.token_ids)) for one, out in zip(generations, outputs, strict=True)]
