"""Sets of generated texts for experiments: reproducible from a recipe, and made only once."""

import random
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np
import torch

from credid.toolkit.data.cache import ResultCache, digest
from credid.toolkit.data.corpus import Corpus, Split
from credid.toolkit.errors import ToolkitError
from credid.toolkit.writing.bulk_model import load_bulk_model, quickest_dtype, roomy_cache
from credid.toolkit.writing.decoding import get_decoding
from credid.toolkit.writing.fast_cpu import QuickSampling
from credid.vendor_adapters.engines.transformers.generation import generate_marked
from credid.vendor_adapters.engines.transformers.models import LoadedModel
from credid.watermark import Epoch, Tokenizer, get_scheme

TEXTS_PER_KEY = 50
_ROWS_PER_CALL = 100


@dataclass(frozen=True)
class Recipe:
    setting: str  # a name in `decoding.DECODINGS`
    scheme: str | None = "trellis"  # None: unmarked
    bits: int = 32
    params: Mapping[str, Any] = field(default_factory=dict)
    tokens: int = 200
    split: Split = "held-out"


@dataclass(frozen=True)
class Sample:
    prompt: str
    text: str
    epoch: Epoch | None  # its key follows from the recipe, so it is no secret and fit only for experiments
    seed: int

    @property
    def marked_epoch(self) -> Epoch:
        if self.epoch is None:
            raise ToolkitError("this sample is unmarked, so it has no epoch")
        return self.epoch


@dataclass
class Generator:
    """Sample i of every recipe of a split has the same prompt. Every TEXTS_PER_KEY samples have a key of their own."""

    corpus: Corpus
    model_name: str = "openai-community/gpt2"
    device: str = "auto"
    dtype: str = "auto"
    cache: ResultCache = field(default_factory=ResultCache)
    progress: Callable[[str], None] = lambda _: None

    def __post_init__(self) -> None:
        if self.dtype == "auto":
            self.dtype = quickest_dtype(self.device)

    @cached_property
    def model(self) -> LoadedModel:
        return load_bulk_model(self.model_name, self.device, self.dtype)

    @cached_property
    def tokenizer(self) -> Tokenizer:
        return Tokenizer.from_pretrained(self.model_name)

    def samples(self, recipe: Recipe, count: int) -> list[Sample]:
        return self.replies(recipe, self.corpus.prompts(recipe.split, self.tokenizer, count))

    def replies(self, recipe: Recipe, prompts: Sequence[str]) -> list[Sample]:
        samples = []
        for first in range(0, len(prompts), TEXTS_PER_KEY):
            batch = prompts[first : first + TEXTS_PER_KEY]
            params = get_scheme(recipe.scheme).resolve_params(recipe.params, recipe.bits) if recipe.scheme else {}
            name = [asdict(recipe) | {"params": params}, first]
            epoch = None
            if recipe.scheme:
                epoch = Epoch(digest(["id", name]).hex()[:12], recipe.scheme, digest(name), recipe.bits, params)
            draws = random.Random(digest(["seeds", name]))
            seeds = [draws.getrandbits(recipe.bits) for _ in batch]
            texts = self.cache.get(
                ["texts", self.model_name, self.dtype, name, asdict(get_decoding(recipe.setting)), batch],
                partial(self._generate, recipe, batch, epoch, seeds, draws.getrandbits(63)),
            )
            samples += [
                Sample(prompt, text, epoch, seed) for prompt, text, seed in zip(batch, texts, seeds, strict=True)
            ]
        return samples

    def perplexities(self, samples: Sequence[Sample]) -> list[float]:
        """Of each text after its prompt, under the model that wrote it."""
        results: list[float] = []
        for first in range(0, len(samples), TEXTS_PER_KEY):
            pairs = [(sample.prompt, sample.text) for sample in samples[first : first + TEXTS_PER_KEY]]
            results += self.cache.get(["perplexity", self.model_name, self.dtype, pairs], partial(self._score, pairs))
        return results

    def _score(self, pairs: Sequence[tuple[str, str]]) -> list[float]:
        self.progress(f"scoring {len(pairs)} texts")
        prompts, texts = ([self.tokenizer.encode(each)[0] for each in side] for side in zip(*pairs, strict=True))
        runs = [np.concatenate(run) for run in zip(prompts, texts, strict=True)]
        log_probs = [forecast.log_probs for forecast in self.model.forecasts(runs, leaders=0)]
        return [float(np.exp(-row[len(prompt) - 1 :].mean())) for row, prompt in zip(log_probs, prompts, strict=True)]

    def _generate(
        self, recipe: Recipe, prompts: Sequence[str], epoch: Epoch | None, seeds: Sequence[int], torch_seed: int
    ) -> list[str]:
        self.progress(f"generating {len(prompts)} texts: {recipe.setting}, {recipe.scheme or 'unmarked'}")
        model, hf_tokenizer, decoding = self.model.model, self.model.hf_tokenizer, get_decoding(recipe.setting)
        before_cuts = epoch is not None and not get_scheme(epoch.scheme).marks_last
        torch.manual_seed(torch_seed)
        texts: list[str] = []
        step = _ROWS_PER_CALL // decoding.beams
        for first in range(0, len(prompts), step):
            inputs = hf_tokenizer(prompts[first : first + step], return_tensors="pt", padding=True).to(model.device)
            prompt_tokens = inputs.input_ids.shape[1]
            arguments = decoding.arguments(recipe.tokens, marked_before_cuts=before_cuts)
            arguments["past_key_values"] = roomy_cache(model, prompt_tokens + recipe.tokens)
            with QuickSampling():
                if epoch is not None:
                    some_seeds = seeds[first : first + step]
                    marked = generate_marked(model, hf_tokenizer, inputs, epoch, some_seeds, **arguments)
                    texts += [reply.text for reply in marked]
                    continue
                replies = model.generate(**inputs, **arguments)[:, -recipe.tokens :]
            texts += hf_tokenizer.batch_decode(replies, skip_special_tokens=True, clean_up_tokenization_spaces=False)
        return texts
