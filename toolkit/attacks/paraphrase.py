"""The paraphrase attack: an instruction-tuned encoder-decoder rewrites a share of the sentences, one by one."""

import random
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import torch

from credid.toolkit.data.cache import ResultCache, digest
from credid.toolkit.writing.bulk_model import quickest_dtype
from credid.toolkit.writing.fast_cpu import QuickSampling
from credid.vendor_adapters.engines.transformers.models import LoadedModel, load_model

_INSTRUCTION = "Paraphrase this sentence in different words: "
_SENTENCE = re.compile(r"\S.*?(?:[.!?][\"'\u201d\u2019)]*(?=\s)|$)", re.MULTILINE)
_TOKENS_MAX = 256
# Left to itself, flan-t5 copies three quarters of the tokens. Shorter banned runs lose the meaning.
_DECODING = {"do_sample": True, "top_k": 20, "encoder_no_repeat_ngram_size": 4}


@dataclass
class Paraphraser:
    model_name: str
    device: str
    cache: ResultCache

    def attack(self, text: str, share: float, draws: random.Random) -> str:
        sentences = _SENTENCE.findall(text)
        if not sentences:
            return text
        # All of them at once, so that every ratio shares one pass of the model.
        name = ["paraphrase", self.model_name, quickest_dtype(self.device), _INSTRUCTION, _DECODING, sentences]
        rewritten = self.cache.get(name, partial(self._rewrite, sentences, int.from_bytes(digest(name)[:7])))
        chosen = set(draws.sample(range(len(sentences)), max(round(share * len(sentences)), 1)))
        result = (rewritten[index] if index in chosen else own for index, own in enumerate(sentences))
        return _SENTENCE.sub(lambda _: next(result), text)

    @cached_property
    def _loaded(self) -> LoadedModel:
        return load_model(self.model_name, self.device, quickest_dtype(self.device))

    def _rewrite(self, sentences: Sequence[str], torch_seed: int) -> list[str]:
        model, tokenizer = self._loaded.model, self._loaded.hf_tokenizer
        prompts = [_INSTRUCTION + sentence for sentence in sentences]
        inputs = tokenizer(prompts, return_tensors="pt", padding=True, truncation=True, max_length=_TOKENS_MAX)
        torch.manual_seed(torch_seed)
        with QuickSampling():
            replies = model.generate(**inputs.to(model.device), **_DECODING, max_new_tokens=inputs.input_ids.shape[1])
        texts = tokenizer.batch_decode(replies, skip_special_tokens=True)
        return [text.strip() or own for text, own in zip(texts, sentences, strict=True)]
