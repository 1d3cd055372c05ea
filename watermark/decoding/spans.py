"""Where in a row of log ratios the mark lies, and arithmetic on half-open spans."""

from collections.abc import Iterable

import numpy as np

from credid.watermark.arrays import Flags, Floats, compiled
from credid.watermark.records import Span

_SWITCH_NATS = 6.0  # the price of entering or leaving a marked stretch
_IDLE_NATS = 0.02  # so that a span does not run on through tokens that are not scored


@compiled
def best_stretch(ratios: Floats) -> Span:
    """The stretch of [curve, token] with the highest sum on any curve."""
    best, stretch = 0.0, (0, 0)
    for curve in range(len(ratios)):
        total, start = 0.0, 0
        for token in range(ratios.shape[1]):
            if total <= 0:
                total, start = 0.0, token
            total += ratios[curve, token]
            if total > best:
                best, stretch = total, (start, token + 1)
    return stretch


@compiled
def best_prefix(ratios: Floats) -> tuple[float, int, int]:
    """The highest sum from the first token of [curve, token], with its curve and its length."""
    best = (0.0, 0, 0)
    for curve in range(len(ratios)):
        total = 0.0
        for token in range(ratios.shape[1]):
            total += ratios[curve, token]
            if total > best[0]:
                best = (total, curve, token + 1)
    return best


def marked_stretches(ratios: Floats, ends_text: bool) -> list[Span]:
    """The likeliest split of [token] into marked and unmarked stretches. A mark may run to the text's end for free."""
    marked = np.zeros(len(ratios) + 2, np.bool_)
    _label(ratios, ends_text, np.empty((len(ratios), 2), np.bool_), marked[1:-1])
    return [(start, stop) for start, stop in np.flatnonzero(marked[1:] != marked[:-1]).reshape(-1, 2).tolist()]


@compiled
def _label(ratios: Floats, ends_text: bool, switched: Flags, marked: Flags) -> None:
    outside = inside = 0.0
    for token in range(len(ratios)):
        left, entered = inside - _SWITCH_NATS, outside - _SWITCH_NATS
        switched[token, 0], switched[token, 1] = left > outside, entered > inside
        outside = left if left > outside else outside
        inside = (entered if entered > inside else inside) + ratios[token] - _IDLE_NATS
    state = inside - (0.0 if ends_text else _SWITCH_NATS) > outside
    for token in range(len(ratios) - 1, -1, -1):
        marked[token] = state
        state ^= switched[token, 1 if state else 0]


def union(spans: Iterable[Span]) -> tuple[Span, ...]:
    merged: list[Span] = []
    for start, stop in sorted(spans):
        if merged and start <= merged[-1][1]:
            merged[-1] = (merged[-1][0], max(stop, merged[-1][1]))
        elif start < stop:
            merged.append((start, stop))
    return tuple(merged)


def length(spans: Iterable[Span]) -> int:
    return sum(stop - start for start, stop in spans)


def overlap(some: tuple[Span, ...], others: tuple[Span, ...]) -> int:
    """How much two unions have in common."""
    return length(some) + length(others) - length(union(some + others))


def first_of(spans: Iterable[Span], most: int) -> list[Span]:
    """As much of them, from the first on, as has this total length."""
    kept = []
    for start, stop in spans:
        if most > 0:
            kept.append((start, min(stop, start + most)))
            most -= stop - start
    return kept
