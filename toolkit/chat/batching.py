"""Replies of any length in one running batch: a row that ends makes room for the next prompt.

transformers' `generate` pads every row to the longest and copies its cache at each step, which on a CPU costs several
times the model. Here the rows' new tokens go through the model as one run, and only attention is done row by row.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

import torch
from torch.nn.functional import scaled_dot_product_attention
from transformers import AttentionInterface

_ATTENTION = "credid_rows"
_ROWS = 80
_NEW_ROWS_AT_ONCE = 16


@dataclass(eq=False)
class Row:
    prompt: list[int]
    max_tokens: int
    choose: Callable[[list[int], torch.Tensor], int | None]
    """The next token, given the reply so far and the logits [1, vocab]. None ends the reply."""
    reply: list[int] = field(default_factory=list)
    cache: dict[int, torch.Tensor] = field(default_factory=dict)  # by layer: [key or value, head, token, width]

    @property
    def unread(self) -> list[int]:
        return self.reply[-1:] or self.prompt

    @property
    def length(self) -> int:
        return len(self.prompt) + len(self.reply)


def _attend(
    module: Any, query: torch.Tensor, keys: torch.Tensor, values: torch.Tensor, _: Any, **options: Any
) -> tuple[torch.Tensor, None]:
    pairs, scale, mixed, at = torch.cat([keys, values]), options.get("scaling"), [], 0
    _, heads, _, width = pairs.shape
    for row in options["rows"]:
        new, stop = len(row.unread), row.length
        if module.layer_idx not in row.cache:
            row.cache[module.layer_idx] = pairs.new_empty(2, heads, stop + row.max_tokens, width)
        cache = row.cache[module.layer_idx]
        cache[:, :, stop - new : stop] = pairs[:, :, at : at + new]
        asked, known = query[:, :, at : at + new], (cache[:1, :, :stop], cache[1:, :, :stop])
        if new == 1:  # the heads that share a key are then so many queries
            answer = scaled_dot_product_attention(asked.reshape(1, heads, -1, width), *known, scale=scale)
            mixed.append(answer.reshape(1, -1, 1, width))
        else:
            mixed.append(scaled_dot_product_attention(asked, *known, scale=scale, is_causal=True, enable_gqa=True))
        at += new
    return torch.cat(mixed, 2).transpose(1, 2).contiguous(), None


@torch.inference_mode()
def _step(model: Any, rows: list[Row]) -> torch.Tensor:
    """[row, vocab]: the logits of each row's next token."""
    ids = [token for row in rows for token in row.unread]
    positions = [at for row in rows for at in range(row.length - len(row.unread), row.length)]
    lasts = torch.tensor([len(row.unread) for row in rows], device=model.device).cumsum(0) - 1
    tensors = torch.tensor([[ids], [positions]], device=model.device)
    output = model(tensors[0], position_ids=tensors[1], use_cache=False, logits_to_keep=lasts, rows=rows)
    logits: torch.Tensor = output.logits[0].float()
    return logits


def write_rows(model: Any, rows: Iterable[Row]) -> Iterator[Row]:
    """Each row once its reply has ended, in the order of ending."""
    AttentionInterface.register(_ATTENTION, _attend)
    usual, waiting, running = model.config._attn_implementation, iter(rows), list[Row]()
    model.set_attn_implementation(_ATTENTION)
    try:
        while running := running + list(islice(waiting, min(_ROWS - len(running), _NEW_ROWS_AT_ONCE))):
            for row, logits in zip(list(running), _step(model, running).clone(), strict=True):
                token = row.choose(row.reply, logits[None])
                if token is not None:
                    row.reply.append(token)
                if token is None or len(row.reply) == row.max_tokens:
                    running.remove(row)
                    row.cache.clear()
                    yield row
    finally:
        model.set_attn_implementation(usual)
