"""One marked reply from a GGUF file, under the settings of transformers' `generate` that our commands use."""

from collections.abc import Sequence
from typing import Any

import torch

from credid.vendor_adapters.engines.sampling import Cuts, MarkedChoices
from credid.vendor_adapters.engines.transformers.generation import reply_text
from credid.vendor_adapters.vendor import Reply, Vendor


def write_reply(
    vendor: Vendor,
    loaded: Any,
    prompt: Sequence[int],
    *,
    max_new_tokens: int,
    min_new_tokens: int = 0,
    do_sample: bool = True,
    temperature: float = 1,
    top_k: int = 0,
    top_p: float = 1,
) -> Reply:
    """`loaded` is a `GgufModel`."""
    vendor.check_tokenizer(loaded.hf_tokenizer)
    (generation,) = vendor.begin()
    cuts, ends = Cuts(temperature if do_sample else 0, top_k, top_p), loaded.end_tokens
    choices, reply = MarkedChoices(generation, sampling=cuts.is_sampling, model=None), list[int]()
    while len(reply) < max_new_tokens:
        scores = loaded.go_on(reply[-1:]) if reply else loaded.start(prompt)
        if len(reply) < min_new_tokens:
            scores[:, ends] = -torch.inf
        if (token := choices.choose(scores, cuts)) in ends:
            break
        reply.append(token)
    return vendor.finish(generation, reply_text(loaded.hf_tokenizer, reply, continues_prompt=True), len(reply))
