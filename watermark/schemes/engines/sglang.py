"""SGLang's mark: Gumbel-max sampling on 32-bit MurmurHash3, under one key or two that each context picks from."""

import json
import shlex
from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated, Any

import numpy as np
from pydantic import Field, model_validator

from credid.watermark.arrays import Floats, Ints, compiled
from credid.watermark.schemes.engines.marks import WIDTHS_TO_SUSPECT, Mark, RawScore, last_seen
from credid.watermark.schemes.engines.races import RaceDice

_WORD = 0xFFFFFFFF
_CONTEXTS_MARKED = 4096  # of one reply
_HexKey = Annotated[str, Field(pattern=r"^(0[xX])?[0-9a-fA-F]{1,16}$")]


class SglangMark(Mark):
    key_fields = frozenset({"key", "key_b"})

    key: _HexKey
    key_b: _HexKey | None = None
    context_window: int = Field(default=4, ge=1, le=64)
    mixing_probability: float = Field(default=0.5, gt=0, lt=1)
    max_probability: float = Field(default=1.0, gt=0, le=1)
    default_enabled: bool = True  # unlike the engine, which then marks only the requests that ask
    enforce_all: bool = False

    @model_validator(mode="before")
    @classmethod
    def _null_is_unset(cls, config: Mapping[str, Any]) -> dict[str, Any]:
        return {name: value for name, value in config.items() if value is not None}

    @classmethod
    def keys_wanted(cls, config: Mapping[str, Any]) -> int | None:
        is_dual = config.get("key_b") or config.get("mixing_probability") not in (None, 0.5)
        return None if config.get("key") is not None else 2 if is_dual else 1

    @classmethod
    def keyed(cls, words: Sequence[int]) -> dict[str, Any]:
        return {name: f"{word:016x}" for name, word in zip(("key", "key_b"), words, strict=False)}

    def key_words(self) -> list[int]:
        return [int(key, 16) for key in (self.key, self.key_b) if key]

    def dice(self, ids: Ints) -> RaceDice:
        ids, keys = ids.astype(np.int64), self.key_words()
        halves = np.array([half for key in (keys[0], keys[-1]) for half in (key & _WORD, key >> 32)])
        contexts, states = np.zeros((2, len(ids)), np.int64)
        _absorb_contexts(ids, self.context_window, halves, int(self.mixing_probability * 2**32), contexts, states)

        def roll(positions: Ints, tokens: Ints) -> Floats:
            uniforms = np.empty(len(tokens))
            _roll(states, positions, tokens, uniforms)
            return uniforms

        # The first tokens were marked from the prompt.
        return RaceDice(ids, last_seen(contexts, self.context_window), [(1.0, roll)])

    def raw_score(self, ids: Ints) -> RawScore:
        dice = self.dice(ids)
        firsts = np.flatnonzero(dice.earlier < 0)[:_CONTEXTS_MARKED]
        return RawScore(dice.total(firsts), len(firsts))

    def config(self) -> dict[str, Any]:
        return super().config() | {"default_enabled": self.default_enabled}

    def flag(self) -> str:
        return f"--enable-watermark --watermark-config {shlex.quote(json.dumps(self.config()))}"

    def mistakes(self) -> Iterator[dict[str, Any]]:
        yield from ({"context_window": width} for width in WIDTHS_TO_SUSPECT)
        if self.key_b:
            yield {"key_b": None}
            yield from ({"mixing_probability": tenths / 10} for tenths in range(1, 10))

    def reasons_for_no_mark(self) -> str:
        return "the server was started without --enable-watermark, has default_enabled off, or decodes greedily"


@compiled
def _mix(state: int, word: int) -> int:
    word = word * 0xCC9E2D51 & _WORD
    state ^= (word << 15 | word >> 17) * 0x1B873593 & _WORD
    return (state << 13 | state >> 19) * 5 + 0xE6546B64 & _WORD


@compiled
def _finish(state: int, words: int) -> int:
    state ^= 4 * words
    state = (state ^ state >> 16) * 0x85EBCA6B & _WORD
    state = (state ^ state >> 13) * 0xC2B2AE35 & _WORD
    return state ^ state >> 16


@compiled
def _absorb_contexts(ids: Ints, width: int, halves: Ints, first_below: int, contexts: Ints, states: Ints) -> None:
    """`halves` are the two keys' words, low first. Each state has taken in its key and its context."""
    first, second = _mix(_mix(0, halves[0]), halves[1]), _mix(_mix(0, halves[2]), halves[3])
    both = _mix(_mix(first, halves[2]), halves[3])
    for at in range(width, len(ids)):
        state = 0
        for back in range(at - width, at):
            state = _mix(state, ids[back])
        contexts[at] = context = _finish(state, width)
        states[at] = _mix(first if _finish(_mix(both, context), 5) < first_below else second, context)


@compiled
def _roll(states: Ints, positions: Ints, tokens: Ints, uniforms: Floats) -> None:
    for each in range(len(tokens)):
        uniforms[each] = (_finish(_mix(states[positions[each]], tokens[each] & _WORD), 4) + 0.5) / 2**32
