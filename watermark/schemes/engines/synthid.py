"""transformers' SynthID-Text (Dathathri et al., 2024): a tournament of layers, each with a coin for every token.

The coins come from one small table, so a long text meets the same ones again. Each of them counts once.
"""

from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from credid.watermark.arrays import Flags, Floats, Ints, compiled
from credid.watermark.schemes.engines import torch_random
from credid.watermark.schemes.engines.marks import Dice, RawScore, last_seen
from credid.watermark.schemes.engines.transformers import TransformersMark
from credid.watermark.weights import race
from credid.watermark.weights.fitted import fitted

_MULTIPLIER = 6364136223846793005
_USUAL_LAYERS = 30
_DOCUMENTED_KEYS = [654, 400, 836]  # how the keys in transformers' own example begin
_Int64 = Annotated[int, Field(ge=-(2**63), lt=2**63)]


class SynthIdMark(TransformersMark):
    config_class = "SynthIDTextWatermarkingConfig"
    # The table is all that stands between a text and its coins, so whoever draws the keys draws its seed too.
    key_fields = frozenset({"keys", "sampling_table_seed"})
    our_fields = frozenset({"device"})

    keys: list[_Int64] = Field(min_length=1, max_length=128)
    sampling_table_seed: int = Field(default=0, ge=-(2**63), lt=2**64)
    ngram_len: int = Field(ge=2, le=64)
    context_history_size: int = Field(default=1024, ge=0, lt=2**53)
    sampling_table_size: int = Field(default=2**16, ge=1, le=2**24)
    skip_first_ngram_calls: bool = False
    debug_mode: Literal[False] = False

    @classmethod
    def keys_wanted(cls, config: Mapping[str, Any]) -> int | None:
        return None if config.get("keys") else 1 + _USUAL_LAYERS

    @classmethod
    def keyed(cls, words: Sequence[int]) -> dict[str, Any]:
        seed, *keys = (word >> 33 for word in words)
        return {"keys": keys, "sampling_table_seed": seed}

    def key_words(self) -> list[int]:
        return [self.sampling_table_seed, *self.keys]

    def is_guessable(self) -> bool:
        return super().is_guessable() or self.keys[: len(_DOCUMENTED_KEYS)] == _DOCUMENTED_KEYS

    def dice(self, ids: Ints) -> "_TournamentDice":
        contexts, entries = np.zeros(len(ids), np.int64), np.zeros((len(ids), len(self.keys)), np.int32)
        _hash(
            ids.astype(np.int64), self.ngram_len - 1, np.array(self.keys), self.sampling_table_size, contexts, entries
        )
        coins = _coins(self.sampling_table_seed, self.sampling_table_size)
        return _TournamentDice(last_seen(contexts, self.ngram_len - 1), entries, coins)

    def raw_score(self, ids: Ints) -> RawScore:
        """The total is of each token's mean over the layers."""
        dice = self.dice(ids)
        unmasked = dice.earlier < np.maximum(np.arange(len(ids)) - self.context_history_size, 0)
        return RawScore(float(dice.coins[dice.entries[unmasked]].sum()) / len(self.keys), int(unmasked.sum()))

    def mistakes(self) -> Iterator[dict[str, Any]]:
        yield from ({"ngram_len": length} for length in range(2, 11))
        yield from ({"sampling_table_size": 2**bits} for bits in range(10, 25))
        yield {"sampling_table_seed": 0}

    def gains(self) -> Floats:
        """By simulation: a marked token's coins are an unmarked one's, weighted by their ratio."""
        tosses = torch_random.words(0, 4096 * len(self.keys)).reshape(4096, -1) % 2
        ratios = np.empty((len(tosses), len(race.CHANCES)))
        entries = np.arange(tosses.size, dtype=np.int32).reshape(tosses.shape)
        _play(entries, tosses.astype(np.bool_).ravel(), np.zeros(tosses.size, np.bool_), race.CHANCES, ratios)
        graded = ratios @ fitted().grade_mixtures.T
        nats: Floats = (graded * np.log(graded)).mean(0)
        return nats


class _TournamentDice(Dice):
    def __init__(self, earlier: Ints, entries: Ints, coins: Flags) -> None:
        """`entries` [token, layer] are places in the table of `coins`."""
        self.earlier, self.entries, self.coins = earlier, entries, coins

    def by_chance(self, positions: Ints) -> Floats:
        ratios = np.empty((len(positions), len(race.CHANCES)))
        _play(self.entries[positions], self.coins, np.zeros(len(self.coins), np.bool_), race.CHANCES, ratios)
        return ratios


@lru_cache(16)
def _coins(seed: int, size: int) -> Flags:
    return (torch_random.words(seed, size) % 2).astype(np.bool_)


@compiled
def _hash(ids: Ints, width: int, keys: Ints, size: int, contexts: Ints, entries: Ints) -> None:
    for at in range(width, len(ids)):
        state = 1
        for back in range(at - width, at):
            state = (state + ids[back]) * _MULTIPLIER + 1
        contexts[at] = state
        state = (state + ids[at]) * _MULTIPLIER + 1
        for layer in range(len(keys)):
            entries[at, layer] = ((state + keys[layer]) * _MULTIPLIER + 1) % size


@compiled
def _play(entries: Ints, coins: Flags, spent: Flags, chances: Floats, ratios: Floats) -> None:
    """The token's probability after each layer over that before the first, if half of its rivals' coins are heads."""
    for token in range(len(entries)):
        ratios[token] = 1
        for entry in entries[token]:
            if not spent[entry]:
                spent[entry], lead = True, 0.5 if coins[entry] else -0.5
                for chance in range(len(chances)):
                    ratios[token, chance] *= 1 + lead * (1 - chances[chance] * ratios[token, chance])
