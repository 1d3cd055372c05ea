"""The code that both our schemes share: the seed's bits lie on a ring, and each token carries a few neighbours."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any, Literal, NamedTuple

import numpy as np
from pydantic import Field

from credid.watermark.arrays import Floats, Ints, compiled
from credid.watermark.decoding import viterbi
from credid.watermark.interface import Params, Scorer, parse_params
from credid.watermark.prf import SYMBOL_BITS_MAX
from credid.watermark.records import BITS_MAX, SeedSpace, WatermarkError

CANDIDATES_MAX = 4
RIVAL_MARGIN = 10.0  # nats; a seed further behind the best has no bearing on confidence
_SYMBOL_BITS = 12


class RingParams(Params):
    format: Literal[1] = 1
    symbol_bits: int = Field(default=_SYMBOL_BITS, ge=1, le=SYMBOL_BITS_MAX)

    @classmethod
    def resolve(cls, params: Mapping[str, Any], bits: int) -> dict[str, Any]:
        if not 1 <= bits <= BITS_MAX:
            raise WatermarkError(f"a seed must have 1 to {BITS_MAX} bits, not {bits}")
        resolved = parse_params(cls, {"symbol_bits": min(_SYMBOL_BITS, bits), **params})
        if resolved.symbol_bits > bits:
            raise WatermarkError(f"symbol_bits ({resolved.symbol_bits}) cannot exceed the seed's {bits} bits")
        return resolved.model_dump()


class Rows(NamedTuple):
    """A table of log ratios, token by symbol, kept as slices: a token's row is bank[curve, start : start + 2^width]."""

    bank: Floats  # [curve, any], float32
    starts: Ints  # [token]
    places: Ints  # [token]
    positions: Ints  # [token]: where it stands in the text; rows of one position add up


def symbols_of(seeds: Sequence[int], bits: int, width: int) -> Ints:
    """[place, seed]: the `width` bits of each seed from each place on, lowest first."""
    packed = b"".join(seed.to_bytes(BITS_MAX // 8, "little") for seed in seeds)
    symbols = np.empty((bits, len(seeds)), np.uint16)
    _fill_symbols(np.frombuffer(packed, np.uint8).reshape(len(seeds), BITS_MAX // 8), width, symbols)
    return symbols


_listed_symbols = lru_cache(maxsize=128)(symbols_of)


class RingScorer(Scorer):
    """Decoding and scoring, for any scheme that can give its rows."""

    def __init__(self, bits: int, width: int) -> None:
        if width > bits:
            raise WatermarkError(f"symbol_bits ({width}) cannot exceed the seed's {bits} bits")
        self.bits, self.width = bits, width

    @abstractmethod
    def rows(self, start: int, stop: int) -> Rows: ...

    def decode(
        self, start: int, stop: int, space: SeedSpace, at_least: float, curve: int = 0
    ) -> list[tuple[int, float]]:
        bank, starts, places, _ = self.rows(start, stop)
        if space.listed is not None:
            totals = np.zeros(len(space.listed), np.float32)
            _add_rows(bank[curve], starts, places, _listed_symbols(space.listed, self.bits, self.width), totals)
            close = np.flatnonzero(totals >= max(at_least, float(totals.max()) - RIVAL_MARGIN))
            best = close[np.argsort(-totals[close], kind="stable")[:CANDIDATES_MAX]]
            return [(space.listed[index], float(totals[index])) for index in best]
        return viterbi.best_seeds(
            bank[curve], starts, places, self.bits, self.width, at_least, RIVAL_MARGIN, CANDIDATES_MAX
        )

    def log_ratios(self, start: int, stop: int, seed: int) -> Floats:
        bank, starts, places, positions = self.rows(start, stop)
        ratios = np.zeros((len(bank), stop - start))
        _fill_ratios(bank, starts, places, positions, symbols_of([seed], self.bits, self.width), start, ratios)
        return ratios


@compiled
def _fill_symbols(seed_bytes: Ints, width: int, symbols: Ints) -> None:
    bits = len(symbols)
    for seed in range(len(seed_bytes)):
        symbol = 0
        for step in range(bits + width - 2, -1, -1):
            place = step % bits
            symbol = (symbol << 1 | (seed_bytes[seed, place >> 3] >> (place & 7)) & 1) & ((1 << width) - 1)
            symbols[place, seed] = symbol


@compiled
def _add_rows(bank: Floats, starts: Ints, places: Ints, symbols: Ints, totals: Floats) -> None:
    for token in range(len(starts)):
        row, wanted = bank[starts[token] :], symbols[places[token]]
        for seed in range(len(totals)):
            totals[seed] += row[wanted[seed]]


@compiled
def _fill_ratios(
    bank: Floats, starts: Ints, places: Ints, positions: Ints, symbols: Ints, first: int, ratios: Floats
) -> None:
    for curve in range(len(bank)):
        for token in range(len(starts)):
            ratios[curve, positions[token] - first] += bank[curve, starts[token] + symbols[places[token], 0]]
