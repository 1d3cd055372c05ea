"""The binding's `Llama`, with every reply marked."""

from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from functools import partial
from inspect import signature
from typing import Any

import llama_cpp

from credid.pipeline.errors import SettingsError
from credid.vendor_adapters.engines.llama_cpp.binding import OwnTokenizer, logits_at, through_samplers, vocabulary_of
from credid.vendor_adapters.engines.sampling import MarkedChoices
from credid.vendor_adapters.vendor import Generation, Vendor
from credid.watermark import WatermarkError
from credid.watermark.text.gguf import is_gguf

_COMPLETION = signature(llama_cpp.Llama.create_completion)
_Chunks = Generator[dict[str, Any], None, None]


@dataclass
class _Writing:
    generation: Generation
    choices: MarkedChoices
    expected_evidence: float | None = None

    def label(self, answer: dict[str, Any]) -> dict[str, Any]:
        answer["choices"][0] |= {"generation_id": self.generation.id, "expected_evidence": self.expected_evidence}
        return answer


class MarkedLlama(llama_cpp.Llama):  # type: ignore[misc]
    """Each choice of a completion or a chat completion also has a `generation_id` and `expected_evidence`.

    Like any `Llama`, it writes one reply at a time.
    """

    _has_begun = False

    def __init__(self, vendor: Vendor, model_path: str | None = None, **options: Any) -> None:
        """By default it runs the enrolled file. Any with the same tokenizer will do, such as another quantisation."""
        if model_path is None and not is_gguf(vendor.model.source):
            raise SettingsError(f"{vendor.model.model} was not enrolled from a GGUF file, so give a model_path")
        if options.get("draft_model") is not None:
            raise WatermarkError("speculative decoding cannot be marked: leave out draft_model")
        self._has_begun = True
        super().__init__(model_path or vendor.model.source, **options)
        vendor.check_tokenizer(OwnTokenizer(self))
        self._vendor = vendor
        self._writing: _Writing | None = None
        self._latest: _Writing | None = None

    def create_completion(self, *arguments: Any, **options: Any) -> Any:
        """Every chat format ends here too."""
        asked = _COMPLETION.bind(self, *arguments, **options)
        asked.apply_defaults()
        if asked.arguments["mirostat_mode"]:
            raise WatermarkError("Mirostat steers by its own picks, so it cannot be marked: use top_k, top_p or min_p")
        if asked.arguments["echo"]:
            raise WatermarkError("echo would put the prompt into the marked reply")
        (generation,) = self._vendor.begin()
        choices = MarkedChoices(generation, sampling=asked.arguments["temperature"] != 0, model=None)
        writing = self._latest = _Writing(generation, choices)
        with self._marking(writing):
            answer = super().create_completion(*arguments, **options)
        if asked.arguments["stream"]:
            return self._streamed(writing, answer)
        self._finish(writing, answer["choices"][0]["text"])
        return writing.label(answer)

    def create_chat_completion(self, *arguments: Any, **options: Any) -> Any:
        self._latest = None
        answer = super().create_chat_completion(*arguments, **options)
        return self._relabelled(answer) if isinstance(answer, dict) else self._relabelled_chunks(answer)

    def sample(self, *_: Any, **__: Any) -> int:
        """The binding's own hook for logits runs before the grammar and the cuts, and swallows exceptions."""
        if self._writing is None:
            raise WatermarkError("only create_completion and create_chat_completion mark their tokens")
        chain = self._sampler.sampler
        token = self._writing.choices.choose(logits_at(self), partial(through_samplers, chain))
        llama_cpp.llama_sampler_accept(chain, token)
        return token

    def close(self) -> None:
        """The binding also calls this on one that was refused before it held anything."""
        if self._has_begun:
            super().close()

    def __getstate__(self) -> Any:
        raise TypeError("a MarkedLlama cannot be pickled: make one in each process")

    @contextmanager
    def _marking(self, writing: _Writing) -> Iterator[None]:
        self._writing = writing
        try:
            yield
        finally:
            self._writing = None

    def _streamed(self, writing: _Writing, chunks: _Chunks) -> _Chunks:
        """The event covers what was handed out, even if the caller stops early."""
        text, is_finished = "", False
        try:
            while True:
                with self._marking(writing):
                    if (chunk := next(chunks, None)) is None:
                        return
                text += chunk["choices"][0]["text"]
                if is_finished := chunk["choices"][0]["finish_reason"] is not None:
                    self._finish(writing, text)
                yield writing.label(chunk)
        finally:
            chunks.close()
            if text and not is_finished:
                self._finish(writing, text)

    def _finish(self, writing: _Writing, text: str) -> None:
        tokens = writing.choices.tokens
        count = len(tokens) - sum(llama_cpp.llama_vocab_is_eog(vocabulary_of(self), last) for last in tokens[-1:])
        writing.expected_evidence = self._vendor.finish(writing.generation, text, count).expected_evidence

    def _relabelled(self, answer: dict[str, Any]) -> dict[str, Any]:
        """A chat format builds its answer anew, and drops what it does not know."""
        return self._latest.label(answer) if self._latest else answer

    def _relabelled_chunks(self, chunks: _Chunks) -> _Chunks:
        with closing(chunks):
            yield from map(self._relabelled, chunks)
