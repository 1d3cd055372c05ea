"""Texts for load and fault runs: random words, marked by the vendor's real scheme with no model to wait for."""

import json
import re
from collections.abc import Sequence

import numpy as np
import torch

from credid.vendor_adapters import Reply, Vendor
from credid.watermark import Epoch, Tokenizer, get_scheme

_COMMON_TOKENS = 4000
_CHOICES = 16
_WORD = re.compile("\N{LATIN CAPITAL LETTER G WITH DOT ABOVE}([a-z]{2,})")


class WordSalad:
    """For byte-level tokenizers such as gpt2's, in which a whole word reads back as the same token."""

    def __init__(self, source: str = "openai-community/gpt2", seed: int = 0) -> None:
        self.tokenizer = Tokenizer.from_pretrained(source)
        vocab = json.loads(self.tokenizer.to_json())["model"]["vocab"]
        matches = {number: _WORD.fullmatch(token) for token, number in vocab.items() if number < _COMMON_TOKENS}
        self._words = {number: f" {match[1]}" for number, match in matches.items() if match}
        self._ids = np.array(sorted(self._words))
        self._random = np.random.default_rng(seed)

    def unmarked(self, count: int = 1, tokens: int = 400) -> list[str]:
        """By default long enough to be cleared with no proxy."""
        return [self._spell(row) for row in self._random.choice(self._ids, (count, tokens)).tolist()]

    def marked(self, vendor: Vendor, count: int = 1, tokens: int = 200) -> list[Reply]:
        generations = vendor.begin(count)
        texts = self.marked_with(generations[0].epoch, [one.seed for one in generations], tokens)
        return [vendor.finish(one, text, tokens) for one, text in zip(generations, texts, strict=True)]

    def marked_with(self, epoch: Epoch, seeds: Sequence[int], tokens: int = 200) -> list[str]:
        marker = get_scheme(epoch.scheme).marker(epoch, seeds, sampling=True, model=None)
        replies = np.empty((len(seeds), 0), np.int64)
        for _ in range(tokens):
            scores = np.full((len(seeds), _COMMON_TOKENS), -np.inf, np.float32)
            np.put_along_axis(scores, self._random.choice(self._ids, (len(seeds), _CHOICES)), 0, axis=1)
            marked = marker(replies, torch.from_numpy(scores)).numpy()
            replies = np.column_stack([replies, (marked + self._random.gumbel(size=marked.shape)).argmax(1)])
        return [self._spell(row) for row in replies.tolist()]

    def _spell(self, ids: list[int]) -> str:
        return "".join(self._words[number] for number in ids)
