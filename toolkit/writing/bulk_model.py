"""A causal model set up to write thousands of texts on a CPU. It computes the same function as the stock one.

In bfloat16, the stock model spends most of each step on copying its cache and on attention for a single query.
"""

from typing import Any

import numba
import numpy as np
import torch
from transformers import AttentionInterface, AttentionMaskInterface, Cache, DynamicLayer
from transformers.activations import NewGELUActivation
from transformers.integrations.sdpa_attention import sdpa_attention_forward
from transformers.masking_utils import sdpa_mask

from credid.toolkit.writing.fast_cpu import has_fast_bfloat16, pack_linear_layers
from credid.vendor_adapters.engines.transformers.models import LoadedModel, load_model, resolve_device

_ATTENTION = "credid_bulk"


def quickest_dtype(device: str) -> str:
    kind = resolve_device(device).type
    fast = has_fast_bfloat16() if kind == "cpu" else kind == "cuda" and torch.cuda.is_bf16_supported()
    return "bfloat16" if fast else "float32"


def load_bulk_model(name: str, device: str, dtype: str) -> LoadedModel:
    loaded = load_model(name, device)
    model = loaded.model
    if dtype != "float32":
        # gpt2's logits lie near -100, where bfloat16 has steps of 0.5. Softmax does not see a common shift.
        head = model.get_output_embeddings()
        head.weight = torch.nn.Parameter(head.weight.detach() - head.weight.detach().mean(0))
        model.to(getattr(torch, dtype))
    if model.config.model_type == "gpt2":
        AttentionInterface.register(_ATTENTION, _attention)
        AttentionMaskInterface.register(_ATTENTION, sdpa_mask)
        model.set_attn_implementation(_ATTENTION)
        for block in model.transformer.h:
            if isinstance(block.mlp.act, NewGELUActivation):
                block.mlp.act = torch.nn.GELU(approximate="tanh")
        pack_linear_layers(model)
    return loaded


def roomy_cache(model: Any, tokens: int) -> Cache | None:
    """A cache for `generate` that is allocated once, or None to leave the choice to transformers."""
    if model.config.model_type != "gpt2":
        return None
    return Cache(layers=[_RoomyLayer(tokens) for _ in range(model.config.num_hidden_layers)])


class _RoomyLayer(DynamicLayer):
    def __init__(self, tokens: int) -> None:
        super().__init__()  # type: ignore[no-untyped-call]
        self._tokens = tokens

    def update(self, keys: torch.Tensor, values: torch.Tensor, *args: Any, **kwargs: Any) -> Any:  # type: ignore[override]
        start = self.get_seq_length()
        if not self.is_initialized:
            self.lazy_initialization(keys, values)
            rows, heads, _, width = keys.shape
            self._room = keys.new_empty(2, rows, heads, self._tokens, width)
            self._writers = torch.arange(rows, device=keys.device)[:, None].repeat(1, self._tokens)
        stop = start + keys.shape[2]
        self._room[0, :, :, start:stop], self._room[1, :, :, start:stop] = keys, values
        self.keys, self.values = self._room[:, :, :, :stop]
        return self.keys, self.values

    def reorder_cache(self, beam_idx: torch.Tensor) -> None:
        # Beams share all but their last few tokens, so only what another row wrote is copied.
        writers = self._writers[:, : self.get_seq_length()]
        rows, tokens = (writers[beam_idx] != writers).nonzero().T
        self._room[:, rows, :, tokens] = self._room[:, beam_idx[rows], :, tokens]
        writers.copy_(writers[beam_idx])


def _attention(
    module: Any, query: torch.Tensor, keys: torch.Tensor, values: torch.Tensor, mask: Any, **options: Any
) -> Any:
    rows, heads, queries, width = query.shape
    roomy = keys.stride()[1:] == values.stride()[1:] == (keys.stride(0) // heads, width, 1)
    if queries > 1 or not roomy or query.dtype != torch.bfloat16 or not query.is_cpu:
        return sdpa_attention_forward(module, query, keys, values, mask, **options)
    seen = np.ones((rows, keys.shape[2]), bool) if mask is None else np.ascontiguousarray(mask[:, 0, 0].numpy())
    whole = (rows, heads, keys.stride(1) // width, width)
    bits = [each.as_strided(whole, each.stride()).view(torch.uint16).numpy() for each in (keys, values)]
    scaled = query[:, :, 0].float().contiguous().numpy() * np.float32(options.get("scaling") or width**-0.5)
    return torch.from_numpy(_attend(scaled, bits[0], bits[1], seen)).to(query.dtype)[:, None], None


@numba.njit(fastmath=True)
def _attend(queries: Any, keys: Any, values: Any, seen: Any) -> Any:
    """Keys and values are [row, head, token, width], as the upper halves of float32 words."""
    rows, heads, width = queries.shape
    result = np.zeros_like(queries)
    weights = np.empty(seen.shape[1], np.float32)
    for row in range(rows):
        for head in range(heads):
            query, mixed = queries[row, head], result[row, head]
            for token in range(len(weights)):
                key, dot = keys[row, head, token], np.float32(0)
                for i in range(width):
                    dot += query[i] * np.uint32(np.uint32(key[i]) << 16).view(np.float32)
                weights[token] = dot if seen[row, token] else -1e30
            weights[:] = np.exp(weights - weights.max())
            weights /= weights.sum()
            for token in range(len(weights)):
                value, weight = values[row, head, token], weights[token]
                for i in range(width):
                    mixed[i] += weight * np.uint32(np.uint32(value[i]) << 16).view(np.float32)
    return result
