"""A model's forecasts of a text, laid over another tokenizer's tokens by character offset.

So one pass of one public model serves every vendor. A vendor's own model is read in the same way.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from credid.watermark.arrays import Flags, Floats, Ints
from credid.watermark.interface import LanguageModel
from credid.watermark.text.tokenizer import Tokenizer

LEADERS = 12
# On a fixed grid, so that a forecast depends on the text alone, and not on where a key led the search.
CELL_TOKENS = 448
_LEAD_IN_TOKENS = 63
_LOG_PROB_MIN = -30.0
_CELLS_REMEMBERED = 64


class Overlay(NamedTuple):
    """The forecasts for a run of a reading's tokens."""

    log_probs: Floats  # [token]
    leaders: Ints  # [token, rank], in the forecaster's vocabulary
    leader_log_probs: Floats  # [token, rank]
    begins_alike: Flags  # [token]: the forecaster has a token that begins there
    ends_alike: Flags  # [token]: and that same token ends there
    places: Ints  # [token]: how far into the text the forecaster had read


@dataclass(eq=False)
class Forecaster:
    """A model that never sees the prompt. `name` is what verdicts call it."""

    name: str
    tokenizer: Tokenizer
    model: LanguageModel
    lead_in: Sequence[int] = ()  # the tokens with which a chat model's turn opens

    def __post_init__(self) -> None:
        self.encode = lru_cache(4)(self.tokenizer.encode)
        self._cell = lru_cache(_CELLS_REMEMBERED)(self._forecast)

    def overlay(self, text: str, cell: int, firsts: Ints, ends: Ints, previous_ends: Ints) -> Overlay:
        """For tokens that lie between `previous_ends` and `ends`, and begin in the forecaster's tokens `firsts`."""
        ids, offsets = self.encode(text)
        start, stop = cell * CELL_TOKENS, (cell + 1) * CELL_TOKENS
        lead_in = ids[start - _LEAD_IN_TOKENS : start] if cell else np.array(self.lead_in or ids[:1], np.int32)
        own, leaders, leading = self._cell(lead_in.tobytes(), ids[start:stop].tobytes())
        edges, at = np.append(offsets[start - 1, 1] if cell else 0, offsets[start:stop, 1]), firsts - start
        begins_alike = edges[at] == previous_ends
        ends_alike = begins_alike & (edges[at + 1] == ends)
        running = np.append(0, own.cumsum())
        spread = np.interp(ends, edges, running) - np.interp(previous_ends, edges, running)
        return Overlay(
            np.where(ends_alike, own[at], spread), leaders[at], leading[at], begins_alike, ends_alike, firsts
        )

    def _forecast(self, lead_in: bytes, cell: bytes) -> tuple[Floats, Ints, Floats]:
        (forecast,) = self.model.forecasts([np.frombuffer(lead_in + cell, np.int32).copy()], LEADERS)
        last = slice(-(len(cell) // 4), None)
        own, leaders, leading = forecast.log_probs[last], forecast.leaders[last], forecast.leader_log_probs[last]
        # fmax also takes the place of a NaN, which half precision can give.
        return np.fmax(own, _LOG_PROB_MIN).astype(float), leaders, np.fmax(leading, _LOG_PROB_MIN).astype(float)
