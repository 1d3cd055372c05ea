"""Finding marked passages in one reading under one epoch: windows propose seeds, and each seed finds its own extent."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from credid.watermark.arrays import Floats
from credid.watermark.decoding import spans
from credid.watermark.evidence import bounds
from credid.watermark.interface import WINDOW_SIZES as WINDOW_SIZES
from credid.watermark.interface import Scorer
from credid.watermark.records import SeedSpace, Span, Weighting

_PIECE_MIN = 16  # tokens; less than this between two passages is not searched
_SETTLED_LOG10_P = -9.0
_REDECODINGS = 3


@dataclass(frozen=True)
class Passage:
    seeds: tuple[int, ...]  # best first
    evidence: tuple[float, ...]  # for each seed: nats, net of the search's cost
    confidences: tuple[float, ...]
    spans: tuple[Span, ...]
    weighting: Weighting = "none"


def windows(start: int, stop: int, sizes: tuple[int, ...] = WINDOW_SIZES) -> Iterator[Span]:
    """Windows that overlap by about half, largest first. Their total length is linear in the text's."""
    if stop - start <= WINDOW_SIZES[0]:
        yield start, stop
    for size in sizes:
        if (spare := stop - start - size) > 0:
            steps = max(round(2 * spare / size), 1)
            firsts = (start + spare * step // steps for step in range(steps + 1))
            yield from ((first, first + size) for first in firsts)


class Search:
    def __init__(self, scorer: Scorer, tokens: int, space: SeedSpace, prior: float = 1 / bounds.READINGS) -> None:
        """`prior` is this reading's part of the scorer's share."""
        self._share = scorer.share * prior * bounds.READINGS
        self._scorer, self.tokens, self._space = scorer, tokens, space
        self._settled = np.zeros(tokens, bool)
        self.loose_ends = False  # a window looked marked, and led to nothing certain

    def fitting_curve(self, region: Span) -> int:
        """The curve on which a region decodes best. Another scorer's seed is no guide, since it may be wrong."""
        start, stop = region[0], min(region[1], region[0] + WINDOW_SIZES[0])
        curves = len(self._scorer.log_ratios(start, stop, 0))
        best, fitting = 0.0, 0
        for curve in range(curves):
            if ranked := self._scorer.decode(start, stop, self._space, best, curve):
                best, fitting = ranked[0][1], curve
        return fitting

    def passages(self, region: Span, needed: float, curve: int = 0) -> list[Passage]:
        """Passages with `needed` nats that the region's windows lead to. They may overlap."""
        found = []
        tried: set[Span] = set()
        settling = bounds.evidence_needed(self._space, _SETTLED_LOG10_P)
        # A window pays no search cost, so this lets through one that holds only part of a promising passage.
        hopeful = bounds.evidence_needed(self._space, bounds.PROMISING_LOG10_P)
        for window in windows(*region, self._scorer.windows):
            for piece in self._unsettled(*window):
                if piece in tried:
                    continue
                ranked = self._scorer.decode(
                    *piece,
                    self._space,
                    hopeful if tried else min(hopeful, needed + bounds.search_cost(0, 1, 1, self._share)),
                    curve,
                )
                tried.add(piece)
                if not ranked:
                    continue
                passage = self._refine(ranked, piece, curve)
                if passage.evidence[0] >= needed:
                    found.append(passage)
                if passage.evidence[0] < settling:
                    self.loose_ends = True
                    continue
                for start, stop in passage.spans:
                    self._settled[start:stop] = True
                if self.tokens - np.count_nonzero(self._settled) < _PIECE_MIN:
                    return found
        return found

    def explains_all(self) -> bool:
        return bool(self._settled.any()) and not self._unsettled(0, self.tokens)

    def _unsettled(self, start: int, stop: int) -> list[Span]:
        """What is left of a window without the passages found, which would drown out any other."""
        settled = self._settled[start:stop]
        count = np.count_nonzero(settled)
        if not count:
            return [(start, stop)] if stop - start > 1 else []
        if stop - start - count < _PIECE_MIN:
            return []
        edges = start + np.flatnonzero(np.diff(settled, prepend=True, append=True))
        return [(first, last) for first, last in edges.reshape(-1, 2).tolist() if last - first >= _PIECE_MIN]

    def _refine(self, ranked: list[tuple[int, float]], window: Span, decoded_by: int) -> Passage:
        """Fit the extent to the seed and the seed to the extent, in turn. A close race is run on the best curve."""
        for _ in range(_REDECODINGS):
            seed = ranked[0][0]
            start, ratios = self._locate(seed, window)
            _, curve, length = spans.best_prefix(ratios)
            stretches = spans.marked_stretches(ratios[curve], start + ratios.shape[1] == self.tokens)
            stretches = stretches or [(0, max(length, 1))]
            extent = (start, start + min(stretches[-1][1], WINDOW_SIZES[0]))
            if extent != window or (curve != decoded_by and len(ranked) > 1):
                window, decoded_by = extent, curve
                ranked = self._scorer.decode(*window, self._space, 0.0, curve) or ranked
            if ranked[0][0] == seed:
                break
        stop = start + ratios.shape[1]
        nats = [
            self._net(start, ratios if each == seed else self._scorer.log_ratios(start, stop, each))
            for each, _ in ranked
        ]
        confidences = bounds.confidences([score for _, score in ranked], self._space, self._scorer.rival_temperature)
        order = sorted(range(len(ranked)), key=lambda rank: -nats[rank])
        return Passage(
            tuple(ranked[rank][0] for rank in order),
            tuple(nats[rank] for rank in order),
            tuple(confidences[rank] for rank in order),
            tuple((start + first, start + last) for first, last in stretches),
            self._scorer.weighting,
        )

    def _locate(self, seed: int, window: Span) -> tuple[int, Floats]:
        """Where this seed's reply most likely begins, and its ratios from there to some way past its end."""
        reach = WINDOW_SIZES[-1] // 2
        known: dict[int, Floats] = {}

        def ratios_from(start: int) -> Floats:
            # A better stretch may draw the beginning past the window's end.
            stop = max(window[1], start) + reach
            while start not in known:
                ratios = self._scorer.log_ratios(start, min(stop, self.tokens), seed)
                if stop >= self.tokens or start + spans.best_stretch(ratios)[1] < stop - reach // 2:
                    known[start] = ratios
                stop += stop - start
            return known[start]

        # Contexts depend on where the reply begins, so each guess at the beginning sharpens the next.
        starts = [max(window[0] - reach, 0), window[0]]
        guess = starts[0]
        for _ in range(2):
            guess += max(spans.best_stretch(ratios_from(guess))[0] - 1, 0)
            if guess > _PIECE_MIN // 4:
                starts.append(guess)
            else:
                break
        start = max(starts, key=lambda each: self._net(each, ratios_from(each))) if any(starts) else 0
        return start, ratios_from(start)

    def _net(self, start: int, ratios: Floats) -> float:
        total = spans.best_prefix(ratios)[0]
        return (total if math.isfinite(total) else 0.0) - bounds.search_cost(
            start, self.tokens, len(ratios), self._share
        )
