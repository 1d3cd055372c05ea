"""A chat model's replies, each made once, and kept with the choices that the model had at every token."""

import random
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property
from itertools import repeat
from typing import Any

import numpy as np
import torch

from credid.toolkit.chat.batching import Row, write_rows
from credid.toolkit.data.cache import ResultCache, digest
from credid.toolkit.writing.decoding import TopKThenTopP
from credid.vendor_adapters.engines.transformers.models import LoadedModel, load_model
from credid.watermark import Epoch, Tokenizer, get_scheme
from credid.watermark.reader.strength import Floor

CHAT_MODEL = "HuggingFaceTB/SmolLM2-360M-Instruct"
VENDORS = 3

Choices = tuple[list[int], list[float]]
"""The tokens that the decoding left possible at one step, and their probabilities."""


@dataclass(frozen=True)
class Recipe:
    scheme: str | None  # None: unmarked
    params: Mapping[str, Any] = field(default_factory=dict)
    temperature: float = 0.7
    top_p: float = 0.9
    top_k: int = 50
    max_tokens: int = 320
    min_tokens: int = 0
    floor: float = 0.0
    vendors: int = VENDORS


@dataclass(frozen=True)
class ChatReply:
    prompt: str
    text: str
    ids: list[int]
    choices: list[Choices]
    vendor: int
    seed: int
    log_probs: list[float] = field(default_factory=list)  # of its tokens, before any decoding

    @property
    def entropies(self) -> list[float]:
        return [float(-np.dot(probs, np.log(probs))) for _, probs in self.choices]


class ChatWriter:
    def __init__(
        self, model_name: str, device: str, cache: ResultCache, say: Callable[[str], None] = lambda _: None
    ) -> None:
        self.model_name, self._device, self._cache, self._say = model_name, device, cache, say

    @cached_property
    def model(self) -> LoadedModel:
        return load_model(self.model_name, self._device)

    @cached_property
    def tokenizer(self) -> Tokenizer:
        return Tokenizer.from_pretrained(self.model_name)

    def epochs(self, recipe: Recipe) -> list[Epoch]:
        """One for each vendor. Their keys follow from their names, so they are no secret."""
        if recipe.scheme is None:
            return []
        params = get_scheme(recipe.scheme).resolve_params(recipe.params, 32)
        names = [["chat", recipe.scheme, vendor] for vendor in range(recipe.vendors)]
        ids = [digest(["id", name]).hex()[:32] for name in names]
        return [
            Epoch(*each, 32, params, self.tokenizer) for each in zip(ids, repeat(recipe.scheme), map(digest, names))
        ]

    def replies(self, recipe: Recipe, prompts: Sequence[str]) -> list[ChatReply]:
        """The vendors take the prompts in turn."""
        epochs = self.epochs(recipe)
        setting = asdict(recipe) | {"params": dict(epochs[0].params) if epochs else {}}
        names = [["chat", self.model_name, setting, number, prompt] for number, prompt in enumerate(prompts)]
        drafts = {}
        for number, name in enumerate(names):
            if not self._cache.has(name):
                draft = _Draft(self.model, recipe, epochs, number, prompts[number], random.Random(digest(name)))
                drafts[draft.row] = name, draft
        if drafts:
            for done, row in enumerate(write_rows(self.model.model, list(drafts)), 1):
                name, draft = drafts[row]
                self._cache.get(name, draft.record)
                if done % 20 == 0:
                    self._say(f"{done} of {len(drafts)} replies written")
        return [ChatReply(**self._cache.get(name, dict[str, Any])) for name in names]


class _Draft:
    def __init__(
        self,
        loaded: LoadedModel,
        recipe: Recipe,
        epochs: Sequence[Epoch],
        number: int,
        prompt: str,
        dice: random.Random,
    ) -> None:
        self._loaded, self._recipe, self._prompt, self._dice = loaded, recipe, prompt, dice
        self._vendor, self._seed = number % recipe.vendors, dice.getrandbits(32)
        self._marker = self._floor = None
        if epochs:
            epoch = epochs[self._vendor]
            scheme = get_scheme(epoch.scheme)
            self._seed %= scheme.shared_seeds(epoch.params) or 2**epoch.bits
            self._marker = scheme.marker(epoch, [self._seed], sampling=True, model=None)
            self._floor = Floor(epoch, [self._seed], recipe.floor) if recipe.floor else None
        self._ends = np.ravel(loaded.model.generation_config.eos_token_id).tolist()
        self._choices: list[Choices] = []
        self._log_probs: list[float] = []
        turn = [{"role": "user", "content": prompt}]
        ids = loaded.hf_tokenizer.apply_chat_template(turn, add_generation_prompt=True, return_dict=False)
        self.row = Row(ids, recipe.max_tokens, self._choose)

    def _choose(self, reply: list[int], logits: torch.Tensor) -> int | None:
        recipe, so_far, log_probs = self._recipe, np.array([reply], np.int64), logits[0].log_softmax(0)
        if self._floor:
            logits = self._floor(so_far, logits)
        if len(reply) < recipe.min_tokens:
            logits[0, self._ends] = -torch.inf
        scores = TopKThenTopP(recipe.top_k, recipe.top_p)(logits, logits / recipe.temperature)
        choices = _choices(scores)
        if self._marker:
            scores = self._marker(so_far, scores)
        (token,) = self._dice.choices(*_choices(scores))
        if token in self._ends:
            return None
        self._choices.append(choices)
        self._log_probs.append(float(log_probs[token]))
        return token

    def record(self) -> dict[str, Any]:
        ids = self.row.reply
        text = self._loaded.hf_tokenizer.decode(ids, skip_special_tokens=True, clean_up_tokenization_spaces=False)
        return asdict(ChatReply(self._prompt, text, ids, self._choices, self._vendor, self._seed, self._log_probs))


def _choices(scores: torch.Tensor) -> Choices:
    (tokens,) = (scores[0] > -torch.inf).nonzero().T
    return tokens.tolist(), scores[0, tokens].softmax(0).tolist()
