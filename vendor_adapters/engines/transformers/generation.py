"""Marking inside transformers' `generate`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from typing import Any

import numpy as np
import torch
from transformers import GenerationConfig, LogitsProcessor, LogitsProcessorList
from transformers.generation.configuration_utils import BaseWatermarkingConfig, GenerationMode

from credid.vendor_adapters.engines.transformers.models import ModelPasses
from credid.watermark import Epoch, Marker, Tokenizer, WatermarkError, get_scheme
from credid.watermark.reader.strength import Floor

_MARKABLE = (
    GenerationMode.SAMPLE,
    GenerationMode.GREEDY_SEARCH,
    GenerationMode.BEAM_SEARCH,
    GenerationMode.BEAM_SAMPLE,
)


@dataclass(frozen=True)
class MarkedReply:
    text: str = field(repr=False)  # without the prompt
    token_count: int
    seed: int


def count_replies(model: Any, inputs: Mapping[str, torch.Tensor], **generate_kwargs: Any) -> int:
    """How many seeds `generate_marked` needs. Raises for a call that it would refuse, before any seed is spent."""
    prompts = inputs.get("input_ids", inputs.get("inputs_embeds"))
    if prompts is None:
        raise WatermarkError("the inputs have neither input_ids nor inputs_embeds")
    return len(prompts) * (_markable_config(model, generate_kwargs).num_return_sequences or 1)


def generate_marked(
    model: Any,
    hf_tokenizer: Any,
    inputs: Mapping[str, torch.Tensor],
    epoch: Epoch,
    seeds: Sequence[int],
    evidence_floor: float = 0,
    **generate_kwargs: Any,
) -> list[MarkedReply]:
    """Call `model.generate`, hiding one seed in each reply. It raises rather than return unmarked text."""
    replies = count_replies(model, inputs, **generate_kwargs)
    if len(seeds) != replies:
        raise WatermarkError(f"this call makes {replies} replies and needs a seed for each, but got {len(seeds)}")
    epoch.check_seeds(seeds)
    config = _markable_config(model, generate_kwargs)
    scheme, beams = get_scheme(epoch.scheme), config.num_beams or 1
    row_seeds = [seed for seed in seeds for _ in range(beams)]
    sampling = bool(config.do_sample) and beams == 1
    if epoch.tokenizer is None and scheme.shared_seeds(epoch.params):
        epoch = replace(epoch, tokenizer=_own_form(hf_tokenizer))
    processor = _MarkingProcessor(scheme.marker(epoch, row_seeds, sampling=sampling, model=ModelPasses(model)))
    early = [processor]
    if scheme.marks_last:
        generate_kwargs["watermarking_config"] = _AfterWarpers(processor)
        early = [_MarkingProcessor(Floor(epoch, seeds, evidence_floor))] if evidence_floor and sampling else []
    if early:
        theirs = generate_kwargs.get("logits_processor") or ()
        generate_kwargs["logits_processor"] = LogitsProcessorList([*theirs, *early])
    if config.stop_strings:
        generate_kwargs.setdefault("tokenizer", hf_tokenizer)
    output = model.generate(**{name: tensor.to(model.device) for name, tensor in inputs.items()} | generate_kwargs)
    if processor.prompt_length is None:
        raise WatermarkError("this model's generate() never ran the marking step, so its output is not marked")
    sequences = getattr(output, "sequences", output)[:, processor.prompt_length :].tolist()
    trimmed = [_until_end(ids, config) for ids in sequences]
    texts = [reply_text(hf_tokenizer, ids, continues_prompt=not model.config.is_encoder_decoder) for ids in trimmed]
    return [MarkedReply(text, len(ids), seed) for text, ids, seed in zip(texts, trimmed, seeds, strict=True)]


def reply_text(hf_tokenizer: Any, ids: Sequence[int], *, continues_prompt: bool) -> str:
    """SentencePiece drops the space that opens a text, so a continuation is decoded after a stand-in for its prompt."""
    decode = partial(hf_tokenizer.decode, skip_special_tokens=True, clean_up_tokenization_spaces=False)
    before = hf_tokenizer.encode("a", add_special_tokens=False) if continues_prompt else []
    return str(decode([*before, *ids])[len(decode(before)) :])


@lru_cache(4)
def _own_form(hf_tokenizer: Any) -> Tokenizer:
    return Tokenizer.from_json(hf_tokenizer.backend_tokenizer.to_str())


def _markable_config(model: Any, generate_kwargs: Mapping[str, Any]) -> Any:
    """The settings that `generate` will really use, the model's own defaults included."""
    settings = {name: value for name, value in generate_kwargs.items() if hasattr(_BLANK_CONFIG, name)}
    config, _ = model._prepare_generation_config(generate_kwargs.get("generation_config"), **settings)
    mode = config.get_generation_mode(generate_kwargs.get("assistant_model"))
    if mode not in _MARKABLE:
        raise WatermarkError(f"{mode.value} cannot be marked: use sampling, greedy decoding or beam search")
    if generate_kwargs.get("custom_generate") or config.cache_implementation == "paged" or config.token_healing:
        raise WatermarkError("custom_generate, paged batching and token healing cannot be marked")
    if config.watermarking_config is not None:
        raise WatermarkError("watermarking_config is set, and a reply can carry only one mark")
    if (config.num_beams or 1) > 1 and (config.num_return_sequences or 1) > 1:
        raise WatermarkError("beams of one search share a seed, so num_return_sequences must be 1 with num_beams")
    return config


_BLANK_CONFIG = GenerationConfig()  # type: ignore[no-untyped-call]


def _until_end(ids: list[int], config: Any) -> list[int]:
    ends = set(np.ravel(config.eos_token_id).tolist())
    stop = next((index for index, token in enumerate(ids) if token in ends), len(ids))
    while stop and ids[stop - 1] == config.pad_token_id:
        stop -= 1
    return ids[:stop]


class _MarkingProcessor(LogitsProcessor):
    def __init__(self, marker: Marker) -> None:
        self._marker = marker
        self.prompt_length: int | None = None

    def __call__(self, input_ids: torch.Tensor, scores: torch.Tensor) -> Any:
        # Whatever is there at the first step is prompt, padding or a decoder's start token, and never context.
        if self.prompt_length is None:
            self.prompt_length = input_ids.shape[1]
        replies = np.ascontiguousarray(input_ids[:, self.prompt_length :].cpu().numpy())
        # A copy, because generate() may hand the same tensor back to the caller as the model's raw logits.
        return self._marker(replies, scores.clone())


class _AfterWarpers(BaseWatermarkingConfig):
    """The one hook that transformers runs after temperature, top-k and top-p."""

    def __init__(self, processor: _MarkingProcessor) -> None:
        self._processor = processor

    def construct_processor(self, vocab_size: int, device: Any = None) -> _MarkingProcessor:
        return self._processor

    def validate(self) -> None:
        """The epoch was checked when the marker was made."""

    # transformers copies, prints and hashes its settings. The processor must stay one object, and its key unseen.
    def __deepcopy__(self, memo: dict[int, Any]) -> "_AfterWarpers":
        return self

    def to_dict(self) -> dict[str, Any]:
        return {}

    def to_json_string(self) -> str:
        return "{}"
