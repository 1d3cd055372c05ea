"""vLLM's mark: Gumbel-max sampling on Philox4x32-10 (Salmon et al., 2011), under one key or two derived from it."""

import hashlib
import json
import shlex
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any, Literal

import numpy as np
from pydantic import Field

from credid.watermark.arrays import Floats, Ints, compiled
from credid.watermark.schemes.engines.marks import WIDTHS_TO_SUSPECT, Mark, RawScore, last_seen
from credid.watermark.schemes.engines.races import RaceDice, Roll

_WORD = 0xFFFFFFFF
_CONTEXT_TAG, _TOKEN_TAG = int.from_bytes(b"WMCX"), int.from_bytes(b"WMTK")


class VllmMark(Mark):
    key_fields = frozenset({"key"})

    key: int = Field(ge=0, lt=2**64)
    key_file: None = None  # enrolment has read it
    algorithm: Literal["gumbel", "dual_key_gumbel"] = "gumbel"
    alpha: float = Field(default=0.1, ge=0, le=1)
    context_width: int = Field(default=4, ge=1, le=256)
    deduplicate_contexts: Literal["none", "single_turn", "all"] = "single_turn"
    deduplicate_contexts_max_history: int | None = Field(default=8192, ge=1, lt=2**53)
    prf: Literal["philox"] = "philox"
    allow_target_only_watermarking: bool = False
    enforce: bool = False

    @classmethod
    def keys_wanted(cls, config: Mapping[str, Any]) -> int | None:
        return 1 if config.get("key") is None else None

    @classmethod
    def keyed(cls, words: Sequence[int]) -> dict[str, Any]:
        return {"key": words[0]}

    def key_words(self) -> list[int]:
        return [self.key]

    def dice(self, ids: Ints) -> RaceDice:
        # On a GPU, a reply's first tokens are not marked.
        return self._dice(ids, unread=self.context_width)

    def raw_score(self, ids: Ints) -> RawScore:
        dice = self._dice(ids, unread=0)
        firsts = np.flatnonzero(dice.earlier < 0)
        return RawScore(dice.total(firsts), len(firsts))

    def flag(self) -> str:
        return f"--watermark-config {shlex.quote(json.dumps(self.config()))}"

    def mistakes(self) -> Iterator[dict[str, Any]]:
        yield from ({"algorithm": name} for name in ("gumbel", "dual_key_gumbel"))
        yield from ({"context_width": width} for width in WIDTHS_TO_SUSPECT)
        yield from ({"alpha": alpha} for alpha in (0.1, 0.5, 0.9))

    def reasons_for_no_mark(self) -> str:
        return "the server was started without --watermark-config, or decodes greedily"

    def _dice(self, ids: Ints, unread: int) -> RaceDice:
        shares = {self.key: 1.0}
        if self.algorithm == "dual_key_gumbel":
            shares = {_derived(b"key_a", self.key): 1 - self.alpha, _derived(b"key_b", self.key): self.alpha}
        ids, rolls = ids.astype(np.int64), list[tuple[float, Roll]]()
        for key, share in shares.items():
            states = np.empty((len(ids), 4), np.int64)
            _absorb_contexts(ids, self.context_width, key & _WORD, key >> 32, states)
            rolls.append((share, partial(_uniforms, states, key)))
        return RaceDice(ids, last_seen(states[:, 0] << 32 | states[:, 1], unread), rolls)


def _derived(purpose: bytes, key: int) -> int:
    return int.from_bytes(hashlib.sha256(purpose + key.to_bytes(8)).digest()[:8])


def _uniforms(states: Ints, key: int, positions: Ints, tokens: Ints) -> Floats:
    uniforms = np.empty(len(tokens))
    _roll(states, positions, tokens, key & _WORD, key >> 32, uniforms)
    return uniforms


@compiled
def _philox(a: int, b: int, c: int, d: int, low: int, high: int) -> tuple[int, int, int, int]:
    for _ in range(10):
        one, other = a * 0xD2511F53, c * 0xCD9E8D57
        a, b, c, d = ((other >> 32) ^ b ^ low) & _WORD, other & _WORD, ((one >> 32) ^ d ^ high) & _WORD, one & _WORD
        low, high = low + 0x9E3779B9, high + 0xBB67AE85
    return a, b, c, d


@compiled
def _word(ids: Ints, position: int, width: int, place: int) -> int:
    """One word of a context: all ones before the text's start, and a countdown from there in a short block."""
    if place >= width:
        return _WORD - place % 4
    at = position - width + place
    return int(ids[at]) if at >= 0 else _WORD


@compiled
def _absorb_contexts(ids: Ints, width: int, low: int, high: int, states: Ints) -> None:
    for at in range(len(ids)):
        a, b, c, d = _CONTEXT_TAG, width, 0, 0
        for place in range(0, width, 4):
            a, b = a ^ _word(ids, at, width, place), b ^ _word(ids, at, width, place + 1)
            c, d = c ^ _word(ids, at, width, place + 2), d ^ _word(ids, at, width, place + 3)
            a, b, c, d = _philox(a, b, c, d, low ^ place, high)
        states[at, 0], states[at, 1], states[at, 2], states[at, 3] = a, b, c, d


@compiled
def _roll(states: Ints, positions: Ints, tokens: Ints, low: int, high: int, uniforms: Floats) -> None:
    for each in range(len(tokens)):
        state, token = states[positions[each]], tokens[each] & _WORD
        words = _philox(token >> 2, state[0], state[1], state[2], low ^ state[3], high ^ _TOKEN_TAG)
        uniforms[each] = np.float32(((words[token & 3] >> 8) + 1) / (2**24 + 1))
