"""A GGUF file as a loaded model, for `credid serve`, `credid generate` and the extractor's second pass."""

import weakref
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar

import llama_cpp
import numpy as np
import tokenizers
import torch
from transformers import GenerationConfig, PreTrainedTokenizerFast

from credid.vendor_adapters.engines.agreement import can_mark
from credid.vendor_adapters.engines.llama_cpp.binding import OwnTokenizer, logits_at, vocabulary_of
from credid.vendor_adapters.engines.transformers.models import LoadedModel
from credid.watermark import Forecast, Tokenizer, WatermarkError
from credid.watermark.arrays import Ints
from credid.watermark.text.gguf.header import read_metadata

_CONTEXT_MAX = 8192  # llama.cpp sets memory aside for all of it
_TOKENS_PER_PASS = 128  # each holds logits for all its tokens


@dataclass(repr=False)
class GgufModel(LoadedModel):
    """`model` is a `Llama`. It follows one run of tokens at a time."""

    is_gguf: ClassVar[bool] = True

    @property
    def is_encoder_decoder(self) -> bool:
        return False

    @property
    def context(self) -> int:
        return int(self.model.n_ctx())

    @property
    def known_tokens(self) -> int:
        return int(self.model.n_vocab())

    @cached_property
    def generation_config(self) -> Any:
        vocabulary = vocabulary_of(self.model)
        ends = [token for token in range(self.known_tokens) if llama_cpp.llama_vocab_is_eog(vocabulary, token)]
        return GenerationConfig(eos_token_id=ends)  # type: ignore[no-untyped-call]

    def start(self, tokens: Sequence[int]) -> torch.Tensor:
        """[1, vocab]: the logits after a new run."""
        self._forget()
        return self.go_on(tokens)

    def go_on(self, tokens: Sequence[int]) -> torch.Tensor:
        self.model.eval(tokens)
        return logits_at(self.model)

    def next_token_probs(self, runs: Ints) -> torch.Tensor:
        return torch.cat([self.start(self._known(run)) for run in runs]).softmax(1)

    def forecasts(self, runs: Sequence[Ints], leaders: int) -> list[Forecast]:
        return [self._forecast(self._known(run), leaders) for run in runs]

    def _forecast(self, run: list[int], leaders: int) -> Forecast:
        found = Forecast(
            np.empty(len(run) - 1, np.float32),
            np.empty((len(run) - 1, leaders), np.int64),
            np.empty((len(run) - 1, leaders), np.float32),
        )
        for at, logits in enumerate(self._logits_after_each(run[:-1])):
            log_probs = logits[0].log_softmax(0)
            leading = log_probs.topk(leaders)
            found.log_probs[at] = float(log_probs[run[at + 1]])
            found.leaders[at], found.leader_log_probs[at] = leading.indices.numpy(), leading.values.numpy()
        return found

    def _logits_after_each(self, run: list[int]) -> Iterator[torch.Tensor]:
        """`Llama` gives these only if it keeps them for its whole context, and while it writes too."""
        self._forget()
        batch = llama_cpp.llama_batch_init(_TOKENS_PER_PASS, 0, 1)
        try:
            for first in range(0, len(run), _TOKENS_PER_PASS):
                batch.n_tokens = len(part := run[first : first + _TOKENS_PER_PASS])
                for at, token in enumerate(part):
                    batch.token[at], batch.pos[at], batch.logits[at] = token, first + at, True
                    batch.n_seq_id[at], batch.seq_id[at][0] = 1, 0
                if status := llama_cpp.llama_decode(self.model.ctx, batch):
                    raise WatermarkError(f"llama.cpp failed with status {status} on a run of {len(run):,} tokens")
                yield from (logits_at(self.model, at) for at in range(len(part)))
        finally:
            llama_cpp.llama_batch_free(batch)

    def _forget(self) -> None:
        self.model.reset()
        llama_cpp.llama_memory_clear(llama_cpp.llama_get_memory(self.model.ctx), False)

    def _known(self, run: Ints) -> list[int]:
        return list(np.minimum(run, self.known_tokens - 1).tolist())


def load_gguf(path: str, device: str = "auto") -> GgufModel:
    """On any device but `cpu`, it uses the GPU for which the binding was built, if any."""
    tokenizer, metadata = Tokenizer.from_pretrained(path), read_metadata(Path(path))
    context = min(metadata.get(f"{metadata.get('general.architecture')}.context_length", _CONTEXT_MAX), _CONTEXT_MAX)
    try:
        llama = llama_cpp.Llama(path, n_ctx=context, n_gpu_layers=0 if device == "cpu" else -1, verbose=False)
    except ValueError as error:
        raise WatermarkError(f"llama.cpp {llama_cpp.__version__} did not load {path}: {error}") from error
    if not can_mark(OwnTokenizer(llama), "", tokenizer):
        raise WatermarkError(f"llama.cpp reads a text otherwise than the tokenizer that we made of {path}")
    loaded = GgufModel(llama, prompt_tokenizer(llama, tokenizer, metadata.get("tokenizer.chat_template")), tokenizer)
    weakref.finalize(loaded, llama.close)  # left to the interpreter's end, the binding fails with a traceback
    return loaded


def prompt_tokenizer(llama: Any, tokenizer: Tokenizer, chat_template: str | None) -> Any:
    """As transformers has them, so that prompts are made in one way for every model."""
    backend = tokenizers.Tokenizer.from_str(tokenizer.to_json())
    ends = {"bos_token": llama.token_bos(), "eos_token": llama.token_eos()}
    spelt = {name: backend.id_to_token(token) for name, token in ends.items() if token >= 0}
    if llama_cpp.llama_vocab_get_add_bos(vocabulary_of(llama)):
        start = {"id": "start", "ids": [ends["bos_token"]], "tokens": [spelt["bos_token"]]}
        backend.post_processor = tokenizers.processors.TemplateProcessing("start $A", special_tokens=[start])
    return PreTrainedTokenizerFast(tokenizer_object=backend, chat_template=chat_template, **spelt)  # type: ignore[no-untyped-call]
