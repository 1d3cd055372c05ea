"""Top-k and top-p after a scheme's bias, without transformers' sort of the whole vocabulary at each step."""

from itertools import pairwise
from typing import Any

from transformers import TopKLogitsWarper, TopPLogitsWarper

from credid.toolkit.writing.decoding import TopKThenTopP


def use_quick_cuts(model: Any) -> None:
    """On a CPU, that sort costs more than a small model does, and would be counted against those schemes alone."""
    build = model._get_logits_processor

    def build_quick(*args: Any, **kwargs: Any) -> Any:
        processors = build(*args, **kwargs)
        for index, (first, second) in enumerate(pairwise(processors)):
            if isinstance(first, TopKLogitsWarper) and isinstance(second, TopPLogitsWarper):
                processors[index : index + 2] = [TopKThenTopP(first.top_k, second.top_p)]
                break
        return processors

    model._get_logits_processor = build_quick
