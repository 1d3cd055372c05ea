"""What an engine is refused for as it starts: whatever would let text out unmarked, or marked past reading."""

import os
from contextlib import suppress
from typing import Any

from credid.pipeline.errors import SettingsError
from credid.renamed import present_path
from credid.vendor_adapters.vendor import Vendor, require_enrolled_tokenizer, tokenizer_at
from credid.watermark import Tokenizer

_TOKENS_AT_ONCE = 512


def check_engine(vllm_config: Any) -> None:
    model = getattr(vllm_config, "model_config", None)
    if getattr(model, "is_diffusion", False) or getattr(vllm_config, "diffusion_config", None) is not None:
        raise SettingsError(
            "CredID cannot mark a diffusion model: a token's mark depends on the tokens before it, "
            "and such a model writes them all at once"
        )
    if getattr(vllm_config, "speculative_config", None) is not None:
        raise SettingsError(
            "CredID does not mark under speculative decoding: the mark picks each token after the one before it is "
            "final, and the draft model cannot know that pick. Remove --speculative-config."
        )
    if getattr(vllm_config, "watermark_config", None) is not None:
        raise SettingsError("vLLM's own watermark is on, and a reply can carry only one mark")
    if getattr(model, "enable_trace_replay", False):
        raise SettingsError("trace replay lets a request replace the marked tokens. Remove --enable-trace-replay.")
    if os.environ.get("VLLM_USE_RUST_FRONTEND", "0").strip() != "0":
        raise SettingsError(
            "vLLM's Rust front end runs no Python middleware, so no request would get a seed. "
            "Unset VLLM_USE_RUST_FRONTEND."
        )


def require_processor(vllm_config: Any) -> None:
    """Without the processor, vLLM would ignore the tickets and write unmarked text."""
    last = (vllm_config.model_config.logits_processors or [""])[-1]
    module = last.partition(":")[0] if isinstance(last, str) else last.__module__
    if not present_path(module).startswith(f"{__package__}."):
        raise SettingsError(f"vLLM's last logits processor must be {__package__}.processor:MarkingProcessor")


def check_tokenizer(vendor: Vendor, tokenizer: Any) -> None:
    """Some of vLLM's, such as Mistral's, are not built on `tokenizers`. Those are judged by what their ids spell."""
    if hasattr(getattr(tokenizer, "backend_tokenizer", None), "to_str"):
        return vendor.check_tokenizer(tokenizer)
    model = vendor.model
    enrolled = tokenizer_at(model.source)
    require_enrolled_tokenizer(enrolled, model.tokenizer_fingerprint, model.model)
    if not spells_alike(enrolled, tokenizer):
        raise SettingsError(
            f"vLLM's {type(tokenizer).__name__} spells tokens otherwise than the tokenizer that {model.model} was "
            "enrolled with, so its marks could not be read. Start vLLM with --tokenizer-mode hf and that tokenizer."
        )
    return None


def spells_alike(enrolled: Tokenizer, tokenizer: Any) -> bool:
    """But for white space, which decoders add and drop at a text's ends, and for parts of characters."""
    special, spellings = set(tokenizer.all_special_ids), {}
    for token, spelling in enumerate(enrolled.vocabulary.spellings):
        if spelling and token not in special:
            with suppress(UnicodeDecodeError):
                spellings[token] = spelling.decode()
    tokens = list(spellings)
    if max(tokens, default=0) >= len(tokenizer):
        return False
    runs = (tokens[first : first + _TOKENS_AT_ONCE] for first in range(0, len(tokens), _TOKENS_AT_ONCE))
    return all(_unspaced(tokenizer.decode(run)) == _unspaced("".join(spellings[each] for each in run)) for run in runs)


def _unspaced(text: str) -> str:
    return "".join(text.split())
