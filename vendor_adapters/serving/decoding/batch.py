"""Replies that share each pass of a transformers model. They join and leave between any two steps."""

import inspect
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor
from transformers import DynamicCache
from transformers.cache_utils import DynamicLayer, DynamicSlidingWindowLayer

from credid.vendor_adapters.engines.transformers.models import LoadedModel
from credid.vendor_adapters.serving.decoding.rows import OWN_CUTS

# Of a model's generation settings, those that a row follows or a request replaces. Any other needs `generate`.
_FOLLOWED = {
    *OWN_CUTS,
    *("repetition_penalty", "stop_strings", "bos_token_id", "eos_token_id", "pad_token_id"),
    *("do_sample", "temperature", "top_k", "top_p", "num_beams", "max_length", "max_new_tokens"),
    *("use_cache", "cache_implementation", "output_attentions", "output_hidden_states"),
    *("transformers_version", "_from_model_config"),
}


def can_batch(loaded: LoadedModel) -> bool:
    """Whether its whole state is keys and values by token, on which padding and other rows have no effect."""
    model = loaded.model
    if loaded.is_gguf or loaded.is_encoder_decoder or getattr(model, "_is_stateful", False):
        return False
    config = loaded.model.config.get_text_config()
    # These two kinds of rotary embedding change with the longest row.
    stretches = any(kind in str(getattr(config, "rope_parameters", "")) for kind in ("dynamic", "longrope"))
    return (
        {"position_ids", "past_key_values"} <= inspect.signature(model.forward).parameters.keys()
        and all(
            type(layer) in (DynamicLayer, DynamicSlidingWindowLayer) for layer in DynamicCache(config=config).layers
        )
        and not (stretches or getattr(config, "attention_chunk_size", None))
        and config is loaded.model.config  # a model that also sees pictures keeps positions of its own
        and loaded.generation_config.to_diff_dict().keys() <= _FOLLOWED
    )


class Batch:
    """The rows' keys and values, padded on the left."""

    def __init__(self, model: Any) -> None:
        self._model = model
        self._last_only = (
            {"logits_to_keep": 1} if "logits_to_keep" in inspect.signature(model.forward).parameters else {}
        )
        self._cache: Any = None
        self._mask = torch.empty(0, 0)  # [row, token]

    def add(self, prompt: Sequence[int], copies: int) -> Tensor:
        """That many new rows at the end, and their logits [1, vocab]. If the pass fails, nothing has changed."""
        ids, cache = torch.tensor([prompt], device=self._model.device), DynamicCache()
        logits = self._pass(ids, torch.ones_like(ids), cache)
        cache.batch_repeat_interleave(copies)
        mask = torch.ones_like(ids).repeat(copies, 1)
        if self._cache is not None:
            old: Any
            new: Any
            for old, new in zip(self._cache.layers, cache.layers, strict=True):
                new.keys, new.values = _stacked(old.keys, new.keys), _stacked(old.values, new.values)
            mask = _stacked(self._mask[..., None], mask[..., None])[..., 0]
        self._cache, self._mask = cache, mask
        return logits

    def step(self, tokens: Sequence[int]) -> Tensor:
        """[row, vocab]: the logits after each row's new token."""
        ids = torch.tensor(tokens, device=self._model.device)[:, None]
        self._mask = torch.cat([self._mask, torch.ones_like(ids)], 1)
        return self._pass(ids, self._mask, self._cache)

    def keep(self, rows: list[int]) -> None:
        if not rows:
            self._cache = None
        elif len(rows) < len(self._mask):
            width = int(self._mask[rows].sum(1).max())
            self._mask = self._mask[rows, -width:]
            for layer in self._cache.layers:
                layer.keys, layer.values = layer.keys[rows, :, -width:], layer.values[rows, :, -width:]

    @torch.no_grad()
    def _pass(self, ids: Tensor, mask: Tensor, cache: Any) -> Tensor:
        positions = (mask.cumsum(1) - 1)[:, -ids.shape[1] :]
        inputs = {"input_ids": ids, "attention_mask": mask, "position_ids": positions, "past_key_values": cache}
        logits: Tensor = self._model(**inputs, use_cache=True, **self._last_only).logits
        return logits[:, -1]


def _stacked(*parts: Tensor) -> Tensor:
    """Of [row, ..., token, feature]."""
    width = max(part.shape[-2] for part in parts)
    return torch.cat([torch.nn.functional.pad(part, (0, 0, width - part.shape[-2], 0)) for part in parts])
