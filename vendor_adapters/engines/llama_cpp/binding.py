"""What we ask of the binding beneath its `Llama` class."""

from dataclasses import dataclass
from typing import Any

import llama_cpp
import numpy as np
import torch

_CANDIDATE = np.dtype([("id", np.intc), ("logit", np.single), ("p", np.single)], align=True)


@dataclass(eq=False)
class OwnTokenizer:
    """llama.cpp's tokenizer, as `Vendor.check_tokenizer` takes it."""

    llama: Any

    def encode(self, text: str, add_special_tokens: bool) -> list[int]:
        return list(self.llama.tokenize(text.encode(), add_bos=add_special_tokens))


def vocabulary_of(llama: Any) -> Any:
    return llama_cpp.llama_model_get_vocab(llama.model)


def logits_at(llama: Any, index: int = -1) -> torch.Tensor:
    """[1, vocab]: a copy of the logits after that token of the last batch."""
    return torch.tensor(np.ctypeslib.as_array(llama_cpp.llama_get_logits_ith(llama.ctx, index), (1, llama.n_vocab())))


def through_samplers(chain: Any, scores: torch.Tensor) -> torch.Tensor:
    """Scores [1, vocab] as a chain of llama.cpp's samplers leaves them. Its own pick is not used."""
    candidates = np.zeros(scores.shape[1], _CANDIDATE)
    candidates["id"], candidates["logit"] = np.arange(len(candidates)), scores[0].numpy()
    data = candidates.ctypes.data_as(llama_cpp.llama_token_data_p)
    array = llama_cpp.llama_token_data_array(data=data, size=len(candidates), selected=-1, sorted=False)
    llama_cpp.llama_sampler_apply(chain, array)
    left = np.frombuffer(np.ctypeslib.as_array(array.data, (array.size,)), _CANDIDATE)
    scores.fill_(-torch.inf)[0].numpy()[left["id"]] = left["logit"]
    return scores
