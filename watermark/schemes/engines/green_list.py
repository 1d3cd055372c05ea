"""transformers' green list (Kirchenbauer et al., 2023): a bias on a share of the vocabulary that a seed picks."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import lru_cache, partial
from typing import Any, Literal

import numpy as np
from pydantic import Field

from credid.watermark.arrays import Flags, Floats, Ints
from credid.watermark.schemes.engines import torch_random
from credid.watermark.schemes.engines.colours import GreenDice, Lists, green_chances
from credid.watermark.schemes.engines.marks import Dice, RawScore
from credid.watermark.schemes.engines.transformers import TransformersMark
from credid.watermark.weights.fitted import fitted

_TABLE_SIZE = 1_000_003
_LISTS_KEPT_BYTES = 1 << 25  # for each size of list
_SEED_MODULUS = 2**64 - 1
_NEW_WORDS_SHARE = 0.6  # of a reply's free choices: all that counts if the list is the same in every context


class GreenListMark(TransformersMark):
    config_class = "WatermarkingConfig"
    key_fields = frozenset({"hashing_key"})
    our_fields = frozenset({"device", "vocab_size"})

    hashing_key: int = Field(ge=-(2**63), lt=2**63)
    vocab_size: int = Field(ge=2, le=2**19)  # the model's, which may exceed its tokenizer's
    greenlist_ratio: float = Field(default=0.25, gt=0, lt=1)
    bias: float = Field(default=2.0, gt=0, le=100)
    seeding_scheme: Literal["lefthash", "selfhash"] = "lefthash"
    context_width: int = Field(default=1, ge=1, le=64)

    @classmethod
    def keys_wanted(cls, config: Mapping[str, Any]) -> int | None:
        return 1 if config.get("hashing_key") is None else None

    @classmethod
    def keyed(cls, words: Sequence[int]) -> dict[str, Any]:
        return {"hashing_key": words[0] >> 1 | 1}  # odd, so that no two tokens share a seed

    def key_words(self) -> list[int]:
        return [self.hashing_key]

    def dice(self, ids: Ints) -> Dice:
        return GreenDice(ids, self._lists(ids), self.bias)

    def raw_score(self, ids: Ints) -> RawScore:
        lists, first = self._lists(ids), self.context_width - (self.seeding_scheme == "selfhash")
        positions = np.arange(first, len(ids))
        return RawScore(int(lists.are_green(lists.seeds(positions, ids[first:]), ids[first:]).sum()), len(positions))

    def mistakes(self) -> Iterator[dict[str, Any]]:
        yield from ({"seeding_scheme": name} for name in ("lefthash", "selfhash"))
        yield from ({"context_width": width} for width in range(1, 6) if self.seeding_scheme == "selfhash")
        yield from ({"greenlist_ratio": ratio} for ratio in (0.1, 0.25, 0.5, 0.75))
        yield from ({"vocab_size": -(-self.vocab_size // step) * step} for step in (8, 64, 128, 256))

    def gains(self) -> Floats:
        unmarked = self.greenlist_ratio
        marked = fitted().grade_mixtures @ green_chances(unmarked, self.bias)
        nats: Floats = marked * np.log(marked / unmarked) + (1 - marked) * np.log((1 - marked) / (1 - unmarked))
        return nats * _NEW_WORDS_SHARE if (self.seeding_scheme, self.context_width) == ("selfhash", 1) else nats

    def _lists(self, ids: Ints) -> Lists:
        is_left, size = self.seeding_scheme == "lefthash", self.vocab_size
        seeds = partial(_by_previous, ids) if is_left else partial(_by_window, ids, self.context_width)
        green_count = max(int(size * self.greenlist_ratio), 1)
        unread = 1 if is_left else self.context_width - 1
        return Lists(
            size, green_count, unread, partial(seeds, self.hashing_key), partial(_are_green, size, green_count)
        )


def _by_previous(ids: Ints, key: int, positions: Ints, _: Ints) -> Ints:
    return np.array([key * token % _SEED_MODULUS & 0xFFFFFFFF for token in ids[positions - 1].tolist()], np.int64)


def _by_window(ids: Ints, width: int, key: int, positions: Ints, tokens: Ints) -> Ints:
    window = np.column_stack([ids[positions[:, None] + np.arange(1 - width, 0)], tokens])
    codes = _table(key)[window % _TABLE_SIZE].astype(np.int64) + 1
    least = (codes * codes[:, -1:] * key).min(1)
    seeds: Ints = least - (least < 0) & 0xFFFFFFFF  # a negative one is taken modulo 2^64 - 1
    return seeds


def _are_green(vocab_size: int, green_count: int, seeds: Ints, tokens: Ints) -> Flags:
    lists, greens = _kept_lists(vocab_size, green_count), np.zeros(len(seeds), np.bool_)
    order = np.argsort(seeds)  # so that a long text makes each list once
    pairs = zip(seeds[order].tolist(), tokens[order].tolist(), strict=True)
    greens[order] = [token < vocab_size and lists(seed)[token >> 3] >> (token & 7) & 1 for seed, token in pairs]
    return greens


@lru_cache(16)
def _table(key: int) -> Ints:
    return torch_random.permutation(key, _TABLE_SIZE, _TABLE_SIZE)


@lru_cache(8)
def _kept_lists(vocab_size: int, green_count: int) -> Callable[[int], bytes]:
    """By seed: a bit for each token. Common words recur from text to text, and so do their lists."""

    @lru_cache(_LISTS_KEPT_BYTES * 8 // max(vocab_size, 4096))
    def green_list(seed: int) -> bytes:
        greens = np.zeros(vocab_size, np.bool_)
        greens[torch_random.permutation(seed, vocab_size, green_count)] = True
        return np.packbits(greens, bitorder="little").tobytes()

    return green_list
