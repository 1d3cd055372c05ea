"""Marked replies from a vendor's enrolled model, for commands and demonstrations."""

from collections.abc import Iterator, Sequence
from typing import Any

from credid.pipeline.errors import InputError
from credid.vendor_adapters.engines.transformers.models import LoadedModel, load_model
from credid.vendor_adapters.vendor import Reply, Vendor

_BATCH = 16


class Writer:
    def __init__(self, vendor: Vendor, loaded: LoadedModel | None = None) -> None:
        """`loaded` is the vendor's model, if it is in memory already."""
        self._vendor, settings = vendor, vendor.settings.vendor
        self._loaded = loaded or load_model(vendor.model.source, settings.device, settings.dtype)

    def write(
        self, prompts: Sequence[str], *, tokens: int = 200, top_k: int = 50, **generate_kwargs: Any
    ) -> Iterator[Reply]:
        """One reply of exactly `tokens` for each prompt, in order."""
        self._check(prompts, tokens)
        options = {"top_k": top_k, "min_new_tokens": tokens, "max_new_tokens": tokens}
        return self._replies(prompts, options | generate_kwargs, add_special_tokens=True)

    def chat(
        self, prompts: Sequence[str], *, max_tokens: int = 320, top_k: int = 50, **generate_kwargs: Any
    ) -> Iterator[Reply]:
        """Each prompt is a user's turn under the model's chat template, and its reply ends where the model ends it."""
        tokenizer = self._loaded.hf_tokenizer
        if not tokenizer.chat_template:
            raise InputError(f"{self._vendor.model.model} has no chat template, so it can only continue a text")
        self._check(prompts, 0)
        turns = [[{"role": "user", "content": prompt}] for prompt in prompts]
        rendered = [tokenizer.apply_chat_template(turn, add_generation_prompt=True, tokenize=False) for turn in turns]
        self._check(rendered, max_tokens)
        options = {"top_k": top_k, "max_new_tokens": max_tokens}
        return self._replies(rendered, options | generate_kwargs, add_special_tokens=False)

    def _replies(self, prompts: Sequence[str], options: dict[str, Any], **encoding: bool) -> Iterator[Reply]:
        tokenizer = self._loaded.hf_tokenizer
        if self._loaded.is_gguf:
            from credid.vendor_adapters.engines.llama_cpp.generation import write_reply

            for prompt in prompts:
                yield write_reply(self._vendor, self._loaded, tokenizer.encode(prompt, **encoding), **options)
            return
        for start in range(0, len(prompts), _BATCH):
            inputs = tokenizer(list(prompts[start : start + _BATCH]), return_tensors="pt", padding=True, **encoding)
            yield from self._vendor.generate(self._loaded.model, tokenizer, inputs, **{"do_sample": True, **options})

    def _check(self, prompts: Sequence[str], tokens: int) -> None:
        """Before any seed is spent."""
        context = self._loaded.context
        for number, prompt in enumerate(prompts, 1):
            length = len(self._loaded.tokenizer.encode(prompt)[0])
            if not length or prompt != prompt.encode(errors="replace").decode():
                raise InputError(f"prompt {number} is empty, or is not valid text")
            if context and (max(length, tokens) if self._loaded.is_encoder_decoder else length + tokens) > context:
                raise InputError(
                    f"prompt {number} has {length:,} tokens, and with {tokens:,} more does not fit "
                    f"in the model's context of {context:,}"
                )
