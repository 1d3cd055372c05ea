"""Two exact replacements for torch operations that take most of the time of an experiment on a CPU."""

from typing import Any

import torch
from torch.overrides import TorchFunctionMode
from transformers.pytorch_utils import Conv1D


def has_fast_bfloat16() -> bool:
    """Without these instructions, bfloat16 is emulated, and slower than float32."""
    return bool(torch.cpu._is_avx512_bf16_supported()) and torch.backends.mkldnn.is_available()  # type: ignore[no-untyped-call]


def pack_linear_layers(model: torch.nn.Module) -> None:
    """Lay a bfloat16 model's weights out for oneDNN once, and not at every call. Other models are left alone."""
    weight = next(model.parameters())
    if not (weight.is_cpu and weight.dtype == torch.bfloat16 and has_fast_bfloat16()):
        return
    for parent in list(model.modules()):
        for name, layer in parent.named_children():
            if isinstance(layer, torch.nn.Linear | Conv1D):
                setattr(parent, name, _PackedLinear(layer))


class _PackedLinear(torch.nn.Module):
    def __init__(self, layer: torch.nn.Linear | Conv1D) -> None:
        super().__init__()
        weight = layer.weight.T if isinstance(layer, Conv1D) else layer.weight
        self._packed = torch.ops.mkldnn._reorder_linear_weight(weight.detach().contiguous(), 64)
        self.bias = layer.bias

    def forward(self, inputs: torch.Tensor) -> Any:
        return torch.ops.mkldnn._linear_pointwise(inputs.contiguous(), self._packed, self.bias, "none", [], "")


class QuickSampling(TorchFunctionMode):
    """Within this, `torch.multinomial` draws one random number for each row, and not one for each token of it."""

    def __torch_function__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        if func is not torch.multinomial or kwargs != {"num_samples": 1}:
            return func(*args, **(kwargs or {}))
        cumulative = args[0].cumsum(-1)
        totals = cumulative[..., -1:]
        return torch.searchsorted(cumulative, (1 - torch.rand_like(totals)) * totals)
