"""The reference ways of decoding, as arguments for transformers' `generate`."""

from dataclasses import dataclass
from typing import Any

import torch
from transformers import LogitsProcessor, LogitsProcessorList

from credid.toolkit.errors import ToolkitError


@dataclass(frozen=True)
class Decoding:
    top_k: int = 0  # 0: no sampling
    top_p: float = 1.0
    beams: int = 1
    seen_penalty: float = 0.0  # taken from the logit of every token of the prompt and the reply so far

    def arguments(self, tokens: int, *, marked_before_cuts: bool = False) -> dict[str, Any]:
        """For replies of exactly `tokens` tokens."""
        processors = LogitsProcessorList([_SeenPenalty(self.seen_penalty)] if self.seen_penalty else [])
        arguments: dict[str, Any] = {"do_sample": bool(self.top_k), "num_beams": self.beams}
        if self.top_k and marked_before_cuts:
            arguments |= {"top_k": self.top_k, "top_p": self.top_p}
        elif self.top_k:
            processors.append(TopKThenTopP(self.top_k, self.top_p))
            arguments["top_k"] = 0
        return arguments | {"logits_processor": processors, "min_new_tokens": tokens, "max_new_tokens": tokens}


# Without the paper's penalty, greedy decoding and beam search fall into loops.
DECODINGS = {
    "paper": Decoding(top_k=5, top_p=0.95, seen_penalty=1.5),
    "everyday": Decoding(top_k=50),
    "greedy": Decoding(seen_penalty=1.5),
    "beam": Decoding(beams=4, seen_penalty=1.5),
}


def get_decoding(name: str) -> Decoding:
    if name not in DECODINGS:
        raise ToolkitError(f"unknown setting {name!r}. Known: {', '.join(DECODINGS)}")
    return DECODINGS[name]


class _SeenPenalty(LogitsProcessor):
    def __init__(self, penalty: float) -> None:
        self._penalty = penalty

    def __call__(self, input_ids: torch.Tensor, scores: torch.Tensor) -> Any:
        return scores.scatter_(1, input_ids, scores.gather(1, input_ids) - self._penalty)


class TopKThenTopP(LogitsProcessor):
    """As transformers does it, without sorting the whole vocabulary, which on a CPU costs more than the model."""

    def __init__(self, top_k: int, top_p: float) -> None:
        self._top_k, self._top_p = top_k, top_p

    def __call__(self, input_ids: torch.Tensor, scores: torch.Tensor) -> Any:
        leading, tokens = scores.topk(self._top_k)
        probs = leading.softmax(1)
        kept = leading.masked_fill(probs.cumsum(1) - probs >= self._top_p, -torch.inf)
        return scores.fill_(-torch.inf).scatter_(1, tokens, kept)
